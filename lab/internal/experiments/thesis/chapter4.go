package thesis

import (
	"fmt"
	"strings"

	"github.com/soarmesh/soarmesh/lab/internal/report"
	"github.com/soarmesh/soarmesh/lab/internal/topology"
)

const figure41 = "from,to,delivery\nS,A,0.67\nS,B,0.85\nS,D,0.15\nB,A,0.64\nA,D,0.4\nB,D,0.31\n"

func example(r *run) {
	t, err := topology.Parse("figure 4.1", figure41)
	if r.failed(err) {
		return
	}
	to, err := t.Find("D")
	r.failed(err)
	for _, c := range []struct {
		variant
		thesis string
	}{
		{uniPath, "{A} 3.99"}, {variant{"exor", 2}, "{A, B} 3.64"}, {variant{"oapf", 2}, "{D, B} 3.46"},
		{variant{"lcor", 2}, "{D, A} 3.36"}, {variant{"mts", 2}, "{D, A} 3.36"}, {variant{"mts", 0}, "{D, A, B} 3.22"},
	} {
		o, table := r.solve(t.Graph(), to, c.variant)
		if table == nil {
			return
		}
		var names []string
		for _, candidate := range table.Routes[0].Candidates {
			names = append(names, t.Nodes[candidate.Node].Name)
		}
		r.claim("Figure 4.1: S by "+c.String(), c.thesis, "{%s} %.3f", strings.Join(names, ", "), o.mean)
	}
}

func chapter4(r *run) {
	example(r)
	selectors, limits, sizes := []string{"exor", "oapf", "mts"}, span(1, 5, 1), span(10, 50, 10)
	exor, oapf, lcor, mts, best := variant{"exor", 3}, variant{"oapf", 3}, variant{"lcor", 3}, variant{"mts", 3}, variant{"mts", 0}
	s := r.sweep(field{300, 2.7, 0.1}, sizes, append(variants(selectors, 0, 1, 2, 3, 4, 5), lcor))

	const title = "Random layouts of 300 m"
	shown := []variant{uniPath, exor, oapf, lcor, mts, best}
	plot(r, figure{Number: "4.2", Tabulate: true, Title: title, X: nodesAxis, Y: meanAxis}, shown, sizes, s.mean)
	plot(r, figure{Number: "4.3", Title: title, X: nodesAxis, Y: "Mean candidates"}, variants(selectors, 0), sizes, s.candidates)
	for i, n := range []int{10, 50} {
		title, number := fmt.Sprintf("%d nodes at random", n), func(first int) string { return fmt.Sprintf("4.%d", first+i) }
		r.plotByCap(figure{Number: number(4), Title: title, Y: meanAxis}, selectors, limits, func(v variant) float64 { return s.mean(v, n) })
		r.plotByCap(figure{Number: number(6), Title: title, Y: "Variance"}, selectors, limits, func(v variant) float64 { return s.variance(v, n) })
		r.plotDistribution(number(8), title, s[n], shown)
	}
	r.plotTimes("4.10", s, sizes, []variant{exor, oapf, lcor, mts})

	r.claim("Figure 4.2: lcor(3) and mts(3), 50 nodes", "equal", "%.4f and %.4f", s.mean(lcor, 50), s.mean(mts, 50))
	r.claim("Figure 4.2: oapf(3) above the optimum, 50 nodes", "slightly", "%.1f%%", s.excess(oapf, mts, 50))
	r.claim("Figure 4.2: exor(3) above the optimum, 10 nodes; 50", "clearly; more", "%.1f%%; %.1f%%", s.excess(exor, mts, 10), s.excess(exor, mts, 50))
	r.claim("Figure 4.3: candidates with no cap, 50 nodes", "25", "%.1f", s.candidates(best, 50))
	r.claim("Figure 4.5: exor(∞) above the optimum", "not noticeably", "%.1f%%", s.excess(variant{"exor", 0}, best, 50))
	r.claim("Figure 4.7: variance by one path; exor(3); mts(3)", "exor's is lowest", "%.2f; %.2f; %.2f", s.variance(uniPath, 50), s.variance(exor, 50), s.variance(mts, 50))
	arrivals(r, s)
	r.claim("Figure 4.10: time of lcor(3); oapf(3) over mts(3), 50 nodes", "5; 0.02", "%.1f; %.1f", s.time(lcor, 50)/s.time(mts, 50), s.time(oapf, 50)/s.time(mts, 50))
}

// arrivals sets the shares that the text reads off figures 4.8 and 4.9 beside
// ours, and beside those of a larger field, which they fit better.
func arrivals(r *run, stated sweep) {
	exor, mts, best := variant{"exor", 3}, variant{"mts", 3}, variant{"mts", 0}
	larger := r.sweep(field{335, 2.7, 0.1}, []int{10, 50}, []variant{uniPath, exor, mts, best})
	t := report.Table{Title: "Figures 4.8 and 4.9: shares of packets", Header: []string{"Nodes", "Selector", "Transmissions", "Ours, 300 m", "Ours, 335 m", "Thesis"}}
	const sixOrMore = 6
	for _, c := range []struct {
		nodes         int
		v             variant
		transmissions int
		thesis        string
	}{
		{10, uniPath, 3, "14%"}, {10, uniPath, sixOrMore, "40%"}, {10, exor, 2, "5%"}, {10, mts, 2, "18%"}, {10, mts, 3, "37%"},
		{10, best, 2, "25%"}, {50, mts, 2, "20%"}, {50, mts, 3, "50%"}, {50, best, 2, "50%"},
	} {
		label, share := fmt.Sprint(c.transmissions), func(s sweep) float64 { return s[c.nodes][c.v].chance[c.transmissions] }
		if c.transmissions == sixOrMore {
			label, share = "6 or more", func(s sweep) float64 { return 1 - s[c.nodes][c.v].within(5) }
		}
		t.Add(fmt.Sprint(c.nodes), c.v.String(), label, report.Percent(share(stated), 0), report.Percent(share(larger), 0), c.thesis)
	}
	r.Tables = append(r.Tables, t)
}
