// Package compare runs several protocols through the same scenarios and seeds.
package compare

import (
	"context"
	"fmt"

	"github.com/soarmesh/soarmesh/lab/internal/parallel"
	"github.com/soarmesh/soarmesh/lab/internal/report"
	"github.com/soarmesh/soarmesh/lab/internal/sim"
)

// MaxRuns bounds the results that one comparison keeps.
const MaxRuns = 100_000

// Contender is one of the things compared.
type Contender struct {
	Name                          string
	Protocol, Multicast, Selector string
	// Rate is as for Topology.ParseRates.
	Rate string
	// BestLoad searches for its best load even where the scenario does not.
	BestLoad bool
}

// Apply returns the scenario as the contender runs it.
func (c Contender) Apply(sc sim.Scenario) (_ sim.Scenario, err error) {
	sc.Protocol, sc.Multicast, sc.Selector, sc.BestLoad = c.Protocol, c.Multicast, c.Selector, sc.BestLoad || c.BestLoad
	sc.Rates, err = sc.Topology.ParseRates(c.Rate)
	return sc, err
}

// Plan is a comparison to run. Each case runs with its own seed and those that follow it.
type Plan struct {
	Contenders []Contender
	Cases      []sim.Scenario
	Seeds      int
}

// Outcome holds the result of every run of a Plan.
type Outcome struct {
	Plan
	results []sim.Result
}

// Run simulates the plan.
func Run(ctx context.Context, runner parallel.Runner, p Plan) (*Outcome, error) {
	if p.Seeds < 1 || p.Seeds > MaxRuns/max(1, len(p.Cases)*len(p.Contenders)) {
		return nil, fmt.Errorf("%d seeds of %d cases and %d contenders are not from 1 to %d runs; change one of them", p.Seeds, len(p.Cases), len(p.Contenders), MaxRuns)
	}
	// Contenders vary fastest, so that one that cannot start fails at once.
	results, err := parallel.Map(ctx, runner, len(p.Cases)*p.Seeds*len(p.Contenders), func(ctx context.Context, i int) (sim.Result, error) {
		contender, round := p.Contenders[i%len(p.Contenders)], i/len(p.Contenders)
		sc, err := contender.Apply(p.Cases[round/p.Seeds])
		if err != nil {
			return sim.Result{}, err
		}
		sc.Seed += uint64(round % p.Seeds)
		result, err := sim.Run(ctx, sc)
		result.Nodes = nil
		return result, err
	})
	return &Outcome{p, results}, err
}

// Result returns one run's result, by its indices in the plan.
func (o *Outcome) Result(contender, scenario, seed int) *sim.Result {
	return &o.results[(scenario*o.Seeds+seed)*len(o.Contenders)+contender]
}

// Measure picks a figure from a result.
type Measure func(*sim.Result) float64

// Goodput is the Measure of total goodput in kb/s.
func Goodput(r *sim.Result) float64 { return r.GoodputKbps }

// Fairness is the Measure of Jain's index.
func Fairness(r *sim.Result) float64 { return float64(r.Fairness) }

// OverSeeds returns a figure of one case for each seed.
func (o *Outcome) OverSeeds(contender, scenario int, measure Measure) (sample report.Sample) {
	for seed := range o.Seeds {
		sample = append(sample, measure(o.Result(contender, scenario, seed)))
	}
	return sample
}

// Sample returns the independent values of a figure: each case's mean over the
// seeds or, if there is only one case, each seed's.
func (o *Outcome) Sample(contender int, measure Measure) (sample report.Sample) {
	if len(o.Cases) == 1 {
		return o.OverSeeds(contender, 0, measure)
	}
	for scenario := range o.Cases {
		sample = append(sample, o.OverSeeds(contender, scenario, measure).Mean())
	}
	return sample
}

// Ratios divides a contender's Sample by the baseline's, value by value.
func (o *Outcome) Ratios(contender, baseline int, measure Measure) report.Sample {
	ratios := o.Sample(contender, measure)
	for i, base := range o.Sample(baseline, measure) {
		ratios[i] /= base
	}
	return ratios
}
