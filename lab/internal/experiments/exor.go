package experiments

import (
	"context"

	"github.com/soarmesh/soarmesh/lab/internal/compare"
	"github.com/soarmesh/soarmesh/lab/internal/report"
	"github.com/soarmesh/soarmesh/mesh"
)

// The testbed experiment of Rozner, Seshadri, Mehta and Qiu, "SOAR: Simple
// Opportunistic Adaptive Routing Protocol for Wireless Mesh Networks", section 5.4.
func init() {
	add(Experiment{"soar-exor", "SOAR, ExOR and the shortest path with several flows (SOAR, figures 15 to 18)", runSoarExor})
}

// The paper's testbed has 18 nodes and paths of up to 6 hops.
var soarTestbed = testbed{"random:nodes=18,diagonal=600,seed=4", mesh.Rate6}

func runSoarExor(ctx context.Context, e Effort) (report.Report, error) {
	outcomes, r, err := soarTestbed.sweepFlows(ctx, e, "soar-exor", []int{1, 2, 4, 8}, sized(e, 5, 30), "soar-paper", "soar", "exor", "etx-unicast")
	if err == nil {
		r.Tables = append(r.Tables, soarExorTable(outcomes[0], outcomes[2], outcomes[3]))
	}
	return r, err
}

// soarExorTable takes the outcomes for one, four and eight flows.
func soarExorTable(one, four, eight *compare.Outcome) report.Table {
	const exorAt, pathAt, starvedKbps = 2, 3, 10
	t := report.Table{Header: []string{"", "soar-paper", "soar", "paper"}}
	add := func(name, paper string, figure func(soar int) string) { t.Add(name, figure(0), figure(1), paper) }
	meanGain := func(o *compare.Outcome, base int, measure compare.Measure) func(int) string {
		return func(soar int) string { return gainOver(o.Ratios(soar, base, measure).Mean(), 1) }
	}
	medianGain := func(o *compare.Outcome) func(int) string {
		return func(soar int) string {
			return gainOver(goodputByFlow(o, soar).Median(), goodputByFlow(o, exorAt).Median())
		}
	}
	starved := func(i int) string { return report.Percent(goodputByFlow(eight, i).ShareBelow(starvedKbps), 0) }
	add("gain over ExOR, 1 flow", "7%", meanGain(one, exorAt, compare.Goodput))
	add("gain over ExOR, 8 flows", "83%", meanGain(eight, exorAt, compare.Goodput))
	add("gain over the shortest path, 1 flow", "11%", meanGain(one, pathAt, compare.Goodput))
	add("gain over the shortest path, 8 flows", "85%", meanGain(eight, pathAt, compare.Goodput))
	add("gain in fairness over ExOR, 8 flows", "50%", meanGain(eight, exorAt, compare.Fairness))
	add("median flow's gain over ExOR, 4 flows", "72%", medianGain(four))
	add("median flow's gain over ExOR, 8 flows", "163%", medianGain(eight))
	add("flows under 10 kb/s, of 8", "10%", starved)
	t.Note = "ExOR leaves " + starved(exorAt) + " of 8 flows under 10 kb/s, and in the paper 25%."
	return t
}

func goodputByFlow(o *compare.Outcome, contender int) (sample report.Sample) {
	for i := range o.Cases {
		for _, f := range o.Result(contender, i, 0).Flows {
			sample = append(sample, f.GoodputKbps)
		}
	}
	return sample
}
