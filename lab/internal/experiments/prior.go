package experiments

import (
	"context"
	"fmt"
	"math"
	"math/rand/v2"
	"strings"
	"time"

	"github.com/soarmesh/soarmesh/forwarder/prior"
	"github.com/soarmesh/soarmesh/internal/node"
	"github.com/soarmesh/soarmesh/lab/internal/parallel"
	"github.com/soarmesh/soarmesh/lab/internal/report"
	"github.com/soarmesh/soarmesh/lab/internal/sim"
	"github.com/soarmesh/soarmesh/lab/internal/topology"
	"github.com/soarmesh/soarmesh/mesh"
)

// Yamazaki et al., "Opportunistic Routing Using Prioritized Forwarders with
// Retransmission Control", section IV.
func init() {
	add(Experiment{"prior-density", "Moving nodes, by density (PRIOR, figures 5 to 7)", runPriorDensity})
	add(Experiment{"prior-retries", "A 5 by 5 grid, by retry limit (PRIOR, figures 8 to 10)", runPriorRetries})
}

// priorRival is a protocol with a limit on its retransmissions.
type priorRival struct {
	name, protocol string
	retries        int
}

// paperPrior is PRIOR by plain hop count.
const paperPrior = "prior-paper"

// priorRun is one simulation: two nodes that send UDP to each other.
type priorRun struct {
	priorRival
	places []mesh.Position
	// reach is where half the frames arrive, in metres.
	reach, speed float64
	duration     time.Duration
	seed         uint64
}

// priorFigures are in the order of priorMeasures.
type priorFigures [3]float64

var priorMeasures = [...]string{"Delivered in order, %", "Mean delay, ms", "Mean hop count"}

func (r priorRun) start() (*sim.Sim, error) {
	const beta, sigma = 4, 4
	model := topology.NS2(beta, sigma)
	model.Threshold, model.MinDelivery = math.Pow(10, (model.Signal(r.reach)-30)/10), 0.01
	t, err := topology.Place("plane", r.places, model)
	if err != nil {
		return nil, err
	}
	config := sim.Config{Topology: t, Protocol: r.protocol, Rates: []mesh.Rate{mesh.Rate11}, Seed: r.seed}
	config.Medium.Tries = 1 + r.retries
	config.Configure = func(_ sim.Index, c *node.Config) {
		const messageType = 255
		c.Extra = append(c.Extra, prior.Rules{Prioritized: true, Retries: r.retries}.Factory(paperPrior, messageType))
	}
	return sim.New(config)
}

func (r priorRun) run(ctx context.Context) (priorFigures, error) {
	const warmUp, traceInterval = 15 * time.Second, 200 * time.Millisecond
	s, err := r.start()
	if err != nil {
		return priorFigures{}, err
	}
	defer s.Close()
	s.Run(warmUp)
	s.Measure()
	ends := s.Topology().Ends
	for _, flow := range []sim.Flow{{From: ends.From, To: ends.To}, {From: ends.To, To: ends.From, Delay: 20 * time.Millisecond}} {
		flow.Size, flow.Interval = 1000, 40*time.Millisecond
		if _, err := s.AddFlow(flow); err != nil {
			return priorFigures{}, err
		}
	}
	if r.speed > 0 {
		if err := s.Wander(r.speed, 0); err != nil {
			return priorFigures{}, err
		}
	}
	for left := r.duration; left > 0 && ctx.Err() == nil; left -= traceInterval {
		s.Run(traceInterval)
		// A trace with no path has no hop count.
		s.With(ends.From, func(now mesh.Time, n *node.Node) { _, _ = n.Trace(now, topology.ID(ends.To)) })
	}
	result := s.Finish()
	var hops report.Sample
	for _, trace := range s.Node(ends.From).Traces() {
		hops = append(hops, float64(len(trace.Relays)+1))
	}
	inOrder := float64(result.Delivered-result.Faults.Reordered) / float64(result.Sent)
	return priorFigures{100 * inOrder, float64(result.DelayMs), hops.Mean()}, result.Faults.Err()
}

// priorSweep runs every rival at every step of an axis.
type priorSweep struct {
	name, axis string
	steps      []int
	rivals     []priorRival
	seeds      int
	// notes give the paper's finding for each measure.
	notes [len(priorMeasures)]string
	// plan reports false for a step that does not apply to the rival.
	plan func(rival priorRival, step int, seed uint64) (priorRun, bool)
}

func (p priorSweep) run(ctx context.Context, e Effort) (out report.Report, err error) {
	runs, err := parallel.Map(ctx, e.Runner, len(p.steps)*len(p.rivals)*p.seeds, func(ctx context.Context, i int) (priorFigures, error) {
		if run, ok := p.plan(p.rivals[i/p.seeds%len(p.rivals)], p.steps[i/p.seeds/len(p.rivals)], uint64(1+i%p.seeds)); ok {
			return run.run(ctx)
		}
		return priorFigures{math.NaN(), math.NaN(), math.NaN()}, nil
	})
	if err != nil {
		return out, err
	}
	for m, measure := range priorMeasures {
		table := report.Table{Title: measure, Header: []string{p.axis}, Note: "The paper: " + p.notes[m]}
		plot := report.Plot{Name: p.name + "-" + strings.Fields("delivery delay hops")[m], Title: measure, XLabel: p.axis, YLabel: measure}
		for _, rival := range p.rivals {
			table.Header, plot.Series = append(table.Header, rival.name), append(plot.Series, report.Series{Name: rival.name})
		}
		for i, step := range p.steps {
			row := []string{fmt.Sprint(step)}
			for j := range p.rivals {
				var sample report.Sample
				for _, figures := range runs[(i*len(p.rivals)+j)*p.seeds:][:p.seeds] {
					sample = append(sample, figures[m])
				}
				if row = append(row, report.Number(sample.Mean(), 1)); !math.IsNaN(sample.Mean()) {
					plot.Series[j].AddMean(float64(step), sample)
				}
			}
			table.Add(row...)
		}
		out.Tables, out.Plots = append(out.Tables, table), append(out.Plots, plot)
	}
	return out, nil
}

func runPriorDensity(ctx context.Context, e Effort) (report.Report, error) {
	// The quick size keeps the paper's densities on a smaller square.
	kilometres := sized(e, 0.4, 1)
	return priorSweep{
		name: "prior-density", axis: "nodes per km²", seeds: sized(e, 6, 10),
		steps: sized(e, []int{60, 120, 180}, []int{40, 60, 80, 100, 120, 140, 160, 180}),
		rivals: []priorRival{
			{"AODV 0", "aodv", 0}, {"AODV 1", "aodv", 1}, {"LFBL", "lfbl", 0}, {"SSR", "ssr", 0},
			{"PRIOR 0", paperPrior, 0}, {"PRIOR 1", paperPrior, 1}, {"soard's prior", "prior", 0},
		},
		notes: [...]string{
			"PRIOR with one retry is highest from 40 to 120; LFBL and PRIOR with none are higher from 140.",
			"LFBL and PRIOR with no retry are lowest; with one, PRIOR's delay grows with density.",
			"LFBL and PRIOR take more hops than AODV.",
		},
		plan: func(rival priorRival, density int, seed uint64) (priorRun, bool) {
			rng := rand.New(rand.NewPCG(seed, 0))
			places := make([]mesh.Position, int(math.Round(float64(density)*kilometres*kilometres)))
			for i := range places {
				places[i] = mesh.Position{X: 1000 * kilometres * rng.Float64(), Y: 1000 * kilometres * rng.Float64()}
			}
			// Moving the pair to the ends of the list makes it the same at every density.
			places[1], places[len(places)-1] = places[len(places)-1], places[1]
			return priorRun{rival, places, 100, 5, sized(e, 15*time.Second, 40*time.Second), seed}, true
		},
	}.run(ctx, e)
}

func runPriorRetries(ctx context.Context, e Effort) (report.Report, error) {
	const side, spacing = 5, 100
	var places []mesh.Position
	for i := range side * side {
		places = append(places, mesh.Position{X: float64(spacing * (i % side)), Y: float64(spacing * (i / side))})
	}
	return priorSweep{
		name: "prior-retries", axis: "retries", seeds: sized(e, 3, 10), steps: sized(e, []int{0, 1, 3, 6}, []int{0, 1, 2, 3, 4, 5, 6}),
		rivals: []priorRival{{name: "AODV", protocol: "aodv"}, {name: "LFBL", protocol: "lfbl"}, {name: "SSR", protocol: "ssr"}, {name: "PRIOR", protocol: paperPrior}},
		notes: [...]string{
			"AODV gains with each retry; PRIOR gains little from more, since late packets do not count.",
			"LFBL and PRIOR are faster than AODV.",
			"LFBL and PRIOR take more hops than AODV.",
		},
		plan: func(rival priorRival, retries int, seed uint64) (priorRun, bool) {
			rival.retries = retries
			return priorRun{rival, places, 292, 0, sized(e, 10*time.Second, 40*time.Second), seed},
				retries == 0 || rival.protocol == "aodv" || rival.protocol == paperPrior
		},
	}.run(ctx, e)
}
