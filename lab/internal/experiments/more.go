package experiments

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/soarmesh/soarmesh/forwarder"
	"github.com/soarmesh/soarmesh/forwarder/exor"
	"github.com/soarmesh/soarmesh/forwarder/more"
	"github.com/soarmesh/soarmesh/internal/node"
	"github.com/soarmesh/soarmesh/lab/internal/compare"
	"github.com/soarmesh/soarmesh/lab/internal/report"
	"github.com/soarmesh/soarmesh/lab/internal/sim"
	"github.com/soarmesh/soarmesh/lab/internal/topology"
	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/wire"
)

// The testbed experiments of Chachulski, Jennings, Katti and Katabi, "Trading
// Structure for Randomness in Wireless Opportunistic Routing", section 8.
func init() {
	add(Experiment{"more-throughput", "MORE, ExOR and the best path between random pairs (MORE, figure 6)", runMoreThroughput})
	add(Experiment{"more-batch", "MORE and ExOR by the size of a batch (MORE, section 8)", runMoreBatch})
	add(Experiment{"more-flows", "MORE, ExOR and the best path with several flows (MORE, section 8)", runMoreFlows})
}

// testbed is a random layout that stands in for one whose links were not published.
type testbed struct {
	spec string
	rate mesh.Rate
}

// The paper's testbed has 20 nodes, and paths of up to 5 hops that lose 27% a link.
var moreTestbed = testbed{"random:nodes=20,diagonal=550,seed=5", mesh.Rate5_5}

// run simulates sets of random flows, the same for each contender.
func (tb testbed) run(ctx context.Context, e Effort, config sim.Config, sets, flows int, contenders ...compare.Contender) (*compare.Outcome, error) {
	t, err := topology.Load(tb.spec)
	if err != nil {
		return nil, err
	}
	drawn, err := compare.Draw{Sets: sets, Flows: flows, MaxDirect: 1, Seed: 1}.From(t, []mesh.Rate{tb.rate})
	if err != nil {
		return nil, err
	}
	plan := compare.Plan{Contenders: slices.Clone(contenders), Seeds: 1}
	for i := range plan.Contenders {
		plan.Contenders[i].Rate = fmt.Sprint(tb.rate.Mbps())
	}
	for i, set := range drawn {
		config.Topology, config.Seed = t, uint64(i+1)
		plan.Cases = append(plan.Cases, sim.Scenario{
			Config: config, Flows: set, WarmUp: 30 * time.Second, Duration: sized(e, 10*time.Second, time.Minute),
		})
	}
	return compare.Run(ctx, e.Runner, plan)
}

func contendersNamed(protocols ...string) (contenders []compare.Contender) {
	for _, p := range protocols {
		contenders = append(contenders, compare.Contender{Name: p, Protocol: p})
	}
	return contenders
}

func gainOver(ours, base float64) string { return report.Percent(ours/base-1, 0) }

func runMoreThroughput(ctx context.Context, e Effort) (report.Report, error) {
	contenders := append(contendersNamed("more", "exor", "etx-unicast"), compare.Contender{Name: "etx-unicast, best load", Protocol: "etx-unicast", BestLoad: true})
	o, err := moreTestbed.run(ctx, e, sim.Config{}, sized(e, 20, 200), 1, contenders...)
	if err != nil {
		return report.Report{}, err
	}
	return moreThroughputReport(o), nil
}

func moreThroughputReport(o *compare.Outcome) report.Report {
	const moreAt, exorAt, pathAt, tunedAt = 0, 1, 2, 3
	packets := func(r *sim.Result) float64 { return r.GoodputKbps * 1000 / 8 / sim.DefaultSize }
	median := func(i int) float64 { return o.Sample(i, packets).Median() }
	tenth := func(i int) string {
		sorted := o.Sample(i, packets).Sorted()
		return report.Number(sorted[len(sorted)/10], 0)
	}
	t := report.Table{Title: fmt.Sprintf("%d pairs, simulated", len(o.Cases)), Header: []string{"", "ours", "paper"}}
	t.Add("MORE's median over the best path's", gainOver(median(moreAt), median(pathAt)), "95%")
	t.Add("the same, with the path at its best load", gainOver(median(moreAt), median(tunedAt)), "-")
	t.Add("MORE's median over ExOR's", gainOver(median(moreAt), median(exorAt)), "22%")
	t.Add("MORE's largest ratio to the best path", report.Number(slices.Max(o.Ratios(moreAt, pathAt, packets)), 1), "10 to 12")
	t.Add("tenth percentile in packets/s, MORE", tenth(moreAt), "51")
	t.Add("tenth percentile in packets/s, ExOR", tenth(exorAt), "35")
	t.Add("tenth percentile in packets/s, best path", tenth(pathAt), "12")
	plot := report.Plot{Name: "more-throughput", XLabel: "packets/s", YLabel: "share of pairs"}
	for i, c := range o.Contenders {
		plot.Series = append(plot.Series, report.Distribution(c.Name, o.Sample(i, packets)))
	}
	return report.Report{Tables: []report.Table{t}, Plots: []report.Plot{plot}}
}

func runMoreBatch(ctx context.Context, e Effort) (report.Report, error) {
	// Message types that no baseline has, and an MTU that leaves room for the longest vector.
	const firstType, mtu = wire.Type(240), 1600
	sizes := []int{8, 16, 32, 64, 128}
	contenders := contendersNamed("etx-unicast")
	var variants []forwarder.Factory
	for _, size := range sizes {
		t := firstType + wire.Type(len(variants))
		variants = append(variants, more.Variant(fmt.Sprint("more-", size), t, size), exor.Variant(fmt.Sprint("exor-", size), t+1, size))
	}
	for _, v := range variants {
		contenders = append(contenders, contendersNamed(v.Name)...)
	}
	config := sim.Config{MTU: mtu, Configure: func(_ sim.Index, cfg *node.Config) { cfg.Extra = append(cfg.Extra, variants...) }}
	o, err := moreTestbed.run(ctx, e, config, sized(e, 8, 40), 1, contenders...)
	if err != nil {
		return report.Report{}, err
	}
	t := report.Table{
		Title:  fmt.Sprintf("Median ratio of goodput to the best path's, %d pairs, simulated", len(o.Cases)),
		Header: []string{"batch size", "more", "exor"},
		Note:   "Paper: MORE is insensitive to the batch size, and keeps a large gain with batches of 8.",
	}
	plot := report.Plot{Name: "more-batch", XLabel: "batch size", YLabel: "goodput over the best path's", LogX: true, Series: []report.Series{{Name: "more"}, {Name: "exor"}}}
	for i, size := range sizes {
		row := []string{fmt.Sprint(size)}
		for j := range plot.Series {
			ratio := o.Ratios(1+2*i+j, 0, compare.Goodput).Median()
			row = append(row, report.Number(ratio, 2))
			plot.Series[j].Add(float64(size), ratio)
		}
		t.Add(row...)
	}
	return report.Report{Tables: []report.Table{t}, Plots: []report.Plot{plot}}, nil
}

// sweepFlows runs protocols with more and more flows at once, and reports their mean
// goodput and fairness.
func (tb testbed) sweepFlows(ctx context.Context, e Effort, name string, counts []int, sets int, protocols ...string) ([]*compare.Outcome, report.Report, error) {
	t := report.Table{Title: fmt.Sprintf("Total goodput in kb/s (Jain's index), mean of %d sets, simulated", sets), Header: append([]string{"flows"}, protocols...)}
	plot := report.Plot{Name: name, XLabel: "flows", YLabel: "total goodput, kb/s", Series: make([]report.Series, len(protocols))}
	var outcomes []*compare.Outcome
	for _, flows := range counts {
		o, err := tb.run(ctx, e, sim.Config{}, sets, flows, contendersNamed(protocols...)...)
		if err != nil {
			return nil, report.Report{}, err
		}
		row := []string{fmt.Sprint(flows)}
		for i, protocol := range protocols {
			goodput := o.Sample(i, compare.Goodput)
			row = append(row, fmt.Sprintf("%s (%s)", report.Number(goodput.Mean(), 0), report.Number(o.Sample(i, compare.Fairness).Mean(), 2)))
			plot.Series[i].Name = protocol
			plot.Series[i].AddMean(float64(flows), goodput)
		}
		t.Add(row...)
		outcomes = append(outcomes, o)
	}
	return outcomes, report.Report{Tables: []report.Table{t}, Plots: []report.Plot{plot}}, nil
}

func runMoreFlows(ctx context.Context, e Effort) (report.Report, error) {
	_, r, err := moreTestbed.sweepFlows(ctx, e, "more-flows", []int{1, 2, 3, 4}, sized(e, 5, 40), "more", "exor", "etx-unicast")
	if err == nil {
		r.Tables[0].Note = "Paper, as Rozner et al. report it: with several flows MORE is very close to ExOR."
	}
	return r, err
}
