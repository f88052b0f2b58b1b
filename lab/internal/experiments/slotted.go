package experiments

import (
	"context"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/soarmesh/soarmesh/forwarder/candidates"
	"github.com/soarmesh/soarmesh/lab/internal/medium"
	"github.com/soarmesh/soarmesh/lab/internal/parallel"
	"github.com/soarmesh/soarmesh/lab/internal/report"
	"github.com/soarmesh/soarmesh/lab/internal/sim"
	"github.com/soarmesh/soarmesh/lab/internal/topology"
	"github.com/soarmesh/soarmesh/mesh"
)

// Biswas and Morris, "Opportunistic Routing in Multi-Hop Wireless Networks", section 4.
func init() {
	add(Experiment{"slotted-transmissions", "Transmissions by distance among 100 nodes (slotted ExOR, figure 5)", runSlotted})
}

// In feet. The paper's text says only that delivery falls about linearly.
const (
	slottedSide, slottedReach = 50.0, 25.0
	slottedBand, slottedBands = 10.0, 6
)

// slottedLayout is one placement, with pairs in each band of distance.
type slottedLayout struct {
	topology *topology.Topology
	pairs    [slottedBands][]topology.Pair
}

func newSlottedLayout(seed uint64, pairsPerBand int) (l slottedLayout, err error) {
	const count = 100
	rng := rand.New(rand.NewPCG(seed, 0))
	nodes, places := make([]topology.Node, count), make([]mesh.Position, count)
	var links []topology.Link
	for i := range topology.Index(count) {
		nodes[i].Name, places[i] = fmt.Sprint("n", i), mesh.Position{X: slottedSide * rng.Float64(), Y: slottedSide * rng.Float64()}
		for j := range i {
			feet := places[i].Distance(places[j])
			if feet < slottedReach {
				links = append(links, topology.Both(i, j, 1-feet/slottedReach)...)
			}
			if band := int(feet / slottedBand); band < slottedBands {
				l.pairs[band] = append(l.pairs[band], topology.Pair{From: i, To: j})
			}
		}
	}
	for band, pairs := range l.pairs {
		rng.Shuffle(len(pairs), func(i, j int) { pairs[i], pairs[j] = pairs[j], pairs[i] })
		l.pairs[band] = pairs[:min(len(pairs), pairsPerBand)]
	}
	l.topology, err = topology.New("plane", nodes, links)
	return l, err
}

// bandSamples holds transmissions per delivered packet, pair by pair.
type bandSamples [slottedBands]report.Sample

// simulate sends one short packet at a time, since the paper has no contention.
func (l slottedLayout) simulate(ctx context.Context, protocol string, packets int) (got bandSamples, err error) {
	const size, interval, tries = 100, 40 * time.Millisecond, 8
	s, err := sim.New(sim.Config{
		Topology: l.topology, Protocol: protocol, Selector: "exor", Rates: []mesh.Rate{mesh.Rate6},
		Medium: medium.Options{Sensing: topology.SenseAll, Tries: tries},
	})
	if err != nil {
		return got, err
	}
	defer s.Close()
	s.Run(sim.DefaultWarmUp / 2)
	for band, pairs := range l.pairs {
		for _, pair := range pairs {
			s.Measure()
			if _, err := s.AddFlow(sim.Flow{From: pair.From, To: pair.To, Size: size, Interval: interval, Packets: packets}); err != nil || ctx.Err() != nil {
				return got, err
			}
			s.Run(time.Duration(packets+2) * interval)
			got[band] = append(got[band], float64(s.Result().TransmissionsPerPacket))
		}
	}
	return got, nil
}

// predict gives a selector perfect knowledge of the links.
func (l slottedLayout) predict(name string) (got bandSamples, err error) {
	selector, err := candidates.ByName(name)
	if err != nil {
		return got, err
	}
	g := l.topology.Graph(mesh.Rate6)
	for band, pairs := range l.pairs {
		for _, pair := range pairs {
			table, err := selector.Select(g, pair.To, candidates.Options{MaxCandidates: 8})
			if err != nil {
				return got, err
			}
			got[band] = append(got[band], table.Routes[pair.From].Cost)
		}
	}
	return got, nil
}

func runSlotted(ctx context.Context, e Effort) (report.Report, error) {
	names := []string{"etx-unicast", "exor-slotted", "best path, model", "8 candidates, model"}
	runs, err := parallel.Map(ctx, e.Runner, sized(e, 1, 4)*len(names), func(ctx context.Context, i int) (bandSamples, error) {
		layout, err := newSlottedLayout(uint64(1+i/len(names)), sized(e, 5, 10))
		if err != nil {
			return bandSamples{}, err
		}
		if column := i % len(names); column < 2 {
			return layout.simulate(ctx, names[column], sized(e, 25, 100))
		}
		return layout.predict([]string{"etx", "mts"}[i%2])
	})
	if err != nil {
		return report.Report{}, err
	}
	table := report.Table{
		Title:  "Data transmissions for each packet delivered",
		Header: slices.Concat([]string{"feet"}, names[:2], []string{"saved"}, names[2:], []string{"saved, model"}),
		Note:   `The paper: "nearly a factor of two", often a margin of 55%, and up to 65% in longer networks.`,
	}
	plot := report.Plot{Name: "slotted-transmissions", Title: table.Title, XLabel: "feet between the ends", YLabel: "transmissions"}
	for column, name := range names {
		plot.Series = append(plot.Series, report.Series{Name: name, Dashed: column >= 2})
	}
	for band := range slottedBands {
		low := float64(band) * slottedBand
		row, last := []string{fmt.Sprintf("%.0f to %.0f", low, low+slottedBand)}, math.NaN()
		for column := range names {
			var sample report.Sample
			for i := column; i < len(runs); i += len(names) {
				sample = append(sample, runs[i][band]...)
			}
			plot.Series[column].AddMean(low+slottedBand/2, sample)
			if row = append(row, report.Number(sample.Mean(), 2)); column%2 == 1 {
				row = append(row, report.Percent(1-sample.Mean()/last, 0))
			}
			last = sample.Mean()
		}
		table.Add(row...)
	}
	return report.Report{Tables: []report.Table{table}, Plots: []report.Plot{plot}}, nil
}
