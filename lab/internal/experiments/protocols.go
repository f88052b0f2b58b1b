package experiments

import (
	"context"
	"time"

	"github.com/soarmesh/soarmesh/internal/node"
	"github.com/soarmesh/soarmesh/lab/internal/parallel"
	"github.com/soarmesh/soarmesh/lab/internal/report"
	"github.com/soarmesh/soarmesh/lab/internal/sim"
	"github.com/soarmesh/soarmesh/lab/internal/topology"
)

func init() {
	add(Experiment{"protocols", "Every protocol of the daemon, with UDP, TCP and pings", runProtocols})
}

// proving is a mesh on which all protocols are tried.
type proving struct {
	name, spec string
	// pairs are the flows; with none, the topology's ends.
	pairs []topology.Pair
	speed float64
}

var provings = []proving{
	{name: "clean", spec: "chain:hops=2,skip=0"},
	{name: "lossy", spec: "chain:hops=4,delivery=0.8,skip=0.4"},
	{name: "diamond", spec: "diamond"},
	{name: "4 flows", spec: "grid:size=4", pairs: []topology.Pair{{From: 0, To: 15}, {From: 12, To: 3}, {From: 7, To: 4}, {From: 13, To: 1}}},
	{name: "moving", spec: "random:nodes=12,diagonal=500", speed: 10},
}

// provingResults are for pings, saturating UDP and TCP.
type provingResults [3]sim.Result

// run sends each kind of traffic in turn, after one warm-up.
func (p proving) run(ctx context.Context, protocol string, seed uint64, each time.Duration) (results provingResults, err error) {
	t, err := topology.Load(p.spec)
	if err != nil {
		return results, err
	}
	s, err := sim.New(sim.Config{Topology: t, Protocol: protocol, Seed: seed})
	if err != nil {
		return results, err
	}
	defer s.Close()
	if s.Run(sim.DefaultWarmUp / 2); p.speed > 0 {
		if err := s.Wander(p.speed, 0); err != nil {
			return results, err
		}
	}
	if p.pairs == nil {
		p.pairs = []topology.Pair{t.Ends}
	}
	for i, traffic := range []sim.Traffic{sim.TrafficPing, sim.TrafficUDP, sim.TrafficTCP} {
		for _, pair := range p.pairs {
			if _, err := s.AddFlow(sim.Flow{From: pair.From, To: pair.To, Traffic: traffic}); err != nil || ctx.Err() != nil {
				return results, err
			}
		}
		s.Run(time.Second)
		s.Measure()
		s.Run(each)
		// The next kind must not find this one's packets in the queues.
		results[i] = s.Finish()
		s.Run(3 * time.Second)
	}
	return results, s.Faults().Err()
}

func runProtocols(ctx context.Context, e Effort) (out report.Report, err error) {
	names, seeds := node.Protocols(), sized(e, 1, 5)
	runs, err := parallel.Map(ctx, e.Runner, len(names)*len(provings)*seeds, func(ctx context.Context, i int) (provingResults, error) {
		return provings[i/seeds%len(provings)].run(ctx, names[i/seeds/len(provings)], uint64(1+i%seeds), sized(e, 8*time.Second, sim.DefaultDuration))
	})
	if err != nil {
		return out, err
	}
	for _, measure := range []struct {
		title    string
		decimals int
		of       func(*provingResults) float64
	}{
		{"UDP goodput, kb/s", 0, func(r *provingResults) float64 { return r[1].GoodputKbps }},
		{"TCP goodput, kb/s", 0, func(r *provingResults) float64 { return r[2].GoodputKbps }},
		{"Median round trip of a ping, ms", 1, func(r *provingResults) float64 { return float64(r[0].DelayP50Ms) }},
		{"Pings answered, %", 1, func(r *provingResults) float64 { return 100 * float64(r[0].DeliveryRatio) }},
	} {
		table := report.Table{Title: measure.title, Header: []string{"protocol"}}
		for _, p := range provings {
			table.Header = append(table.Header, p.name)
		}
		for i, name := range names {
			row := []string{name}
			for j := range provings {
				var sample report.Sample
				for seed := range seeds {
					sample = append(sample, measure.of(&runs[(i*len(provings)+j)*seeds+seed]))
				}
				row = append(row, report.Number(sample.Mean(), measure.decimals))
			}
			table.Add(row...)
		}
		out.Tables = append(out.Tables, table)
	}
	return out, nil
}
