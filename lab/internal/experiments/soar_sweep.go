package experiments

import (
	"context"
	"fmt"
	"math"
	"slices"
	"strings"
	"time"

	"github.com/soarmesh/soarmesh/lab/internal/compare"
	"github.com/soarmesh/soarmesh/lab/internal/report"
	"github.com/soarmesh/soarmesh/lab/internal/sim"
	"github.com/soarmesh/soarmesh/lab/internal/topology"
)

// soarContenders are the paper's two, and its baseline as a careful user would run it.
var soarContenders = []compare.Contender{
	{Name: "soar-paper", Protocol: "soar-paper"},
	{Name: "etx-unicast", Protocol: "etx-unicast"},
	{Name: "etx-unicast, best load", Protocol: "etx-unicast", BestLoad: true},
}

const (
	soarPaper = iota
	soarBaseline
	soarTunedBaseline
)

// soarSweep is one figure of the paper, whose text gives only the range of the gain.
type soarSweep struct {
	name, axis                        string
	leastGain, mostGain, fairnessGain string
	points                            []soarPoint
	err                               error
	outcome                           *compare.Outcome
}

type soarPoint struct {
	curve string
	x     float64
	cases []sim.Scenario
	// first is the index of its first case in the plan.
	first int
}

func (s *soarSweep) addEnds(curve string, x float64, spec string) {
	t, err := topology.Load(spec)
	if err != nil {
		s.err = err
		return
	}
	sc := sim.Scenario{Config: sim.Config{Topology: t}, Flows: []sim.Flow{{From: t.Ends.From, To: t.Ends.To}}}
	s.points = append(s.points, soarPoint{curve: curve, x: x, cases: []sim.Scenario{sc}})
}

func (s *soarSweep) severalFlows() bool { return s.fairnessGain != "" }

func (s *soarSweep) run(ctx context.Context, e Effort) (r report.Report, err error) {
	if s.err != nil {
		return r, s.err
	}
	plan := compare.Plan{Contenders: soarContenders, Seeds: 1}
	if s.severalFlows() {
		plan.Contenders = soarContenders[:soarTunedBaseline]
	}
	for i, point := range s.points {
		s.points[i].first = len(plan.Cases)
		for _, sc := range point.cases {
			const payload = 1000
			for j := range sc.Flows {
				sc.Flows[j].Size = payload
			}
			sc.Seed, sc.Duration = uint64(len(plan.Cases)+1), sized(e, 10*time.Second, 110*time.Second)
			plan.Cases = append(plan.Cases, sc)
		}
	}
	if s.outcome, err = compare.Run(ctx, e.Runner, plan); err != nil {
		return r, err
	}
	r = report.Report{Tables: s.tables(), Plots: []report.Plot{s.plot(s.name, "goodput, kb/s", compare.Goodput)}}
	if s.severalFlows() {
		r.Plots = append(r.Plots, s.plot(s.name+"-fairness", "Jain's index", compare.Fairness))
	}
	return r, nil
}

func (s *soarSweep) sample(p soarPoint, contender int, measure compare.Measure) (sample report.Sample) {
	for i := range p.cases {
		sample = append(sample, s.outcome.OverSeeds(contender, p.first+i, measure)...)
	}
	return sample
}

// enoughRuns is the fewest whose confidence interval is worth showing.
const enoughRuns = 5

func (s *soarSweep) cell(p soarPoint, contender int, measure compare.Measure, decimals int) string {
	sample := s.sample(p, contender, measure)
	if len(sample) < enoughRuns {
		return report.Number(sample.Mean(), decimals)
	}
	return sample.Interval(decimals)
}

// gain is the paper's "average improvement": the mean over runs of each run's own.
func (s *soarSweep) gain(p soarPoint, baseline int, measure compare.Measure) float64 {
	gains := s.sample(p, soarPaper, measure)
	for i, base := range s.sample(p, baseline, measure) {
		if gains[i] = gains[i]/base - 1; base == 0 {
			gains[i] = math.NaN()
		}
	}
	return gains.Mean()
}

func (s *soarSweep) tables() []report.Table {
	points := report.Table{Title: "Goodput in kb/s, simulated", Header: []string{s.axis, "soar-paper", "etx-unicast", "gain", "etx-unicast, best load", "gain"}}
	if s.severalFlows() {
		points.Header = append(points.Header[:4], "Jain, soar-paper", "Jain, etx-unicast")
	}
	var gains, fairnessGains report.Sample
	var labels []string
	for _, p := range s.points {
		label := strings.TrimSuffix(fmt.Sprint(p.x, ", ", p.curve), ", ")
		gain := s.gain(p, soarBaseline, compare.Goodput)
		row := []string{label, s.cell(p, soarPaper, compare.Goodput, 0), s.cell(p, soarBaseline, compare.Goodput, 0), report.Percent(gain, 0)}
		if s.severalFlows() {
			row = append(row, s.cell(p, soarPaper, compare.Fairness, 2), s.cell(p, soarBaseline, compare.Fairness, 2))
		} else {
			row = append(row, s.cell(p, soarTunedBaseline, compare.Goodput, 0), report.Percent(s.gain(p, soarTunedBaseline, compare.Goodput), 0))
		}
		points.Add(row...)
		labels, gains, fairnessGains = append(labels, label), append(gains, gain), append(fairnessGains, s.gain(p, soarBaseline, compare.Fairness))
	}
	beside := report.Table{Header: []string{"gain over the shortest path", "ours", "paper"}}
	extreme := func(name string, sample report.Sample, pick func([]float64) float64, paper string) {
		ours := "-"
		if values := sample.Sorted(); len(values) > 0 {
			i := slices.Index(sample, pick(values))
			ours = fmt.Sprintf("%s (%s = %s)", report.Percent(sample[i], 0), s.axis, labels[i])
		}
		beside.Add(name, ours, paper)
	}
	extreme("least, in goodput", gains, slices.Min, s.leastGain)
	extreme("most, in goodput", gains, slices.Max, s.mostGain)
	if s.severalFlows() {
		extreme("most, in fairness", fairnessGains, slices.Max, s.fairnessGain)
	}
	return []report.Table{points, beside}
}

func (s *soarSweep) plot(name, label string, measure compare.Measure) report.Plot {
	plot := report.Plot{Name: name, Title: name + ", simulated", XLabel: s.axis, YLabel: label}
	for _, contender := range []int{soarPaper, soarBaseline} {
		for i, p := range s.points {
			if i == 0 || p.curve != s.points[i-1].curve {
				name := strings.TrimSuffix(soarContenders[contender].Name+", "+p.curve, ", ")
				plot.Series = append(plot.Series, report.Series{Name: name, Dashed: contender == soarBaseline})
			}
			if series, sample := &plot.Series[len(plot.Series)-1], s.sample(p, contender, measure); len(sample) < enoughRuns {
				series.Add(p.x, sample.Mean())
			} else {
				series.AddMean(p.x, sample)
			}
		}
	}
	return plot
}
