package thesis

import (
	"fmt"
	"math"

	"gonum.org/v1/gonum/graph"
	"gonum.org/v1/gonum/graph/path"
	"gonum.org/v1/gonum/graph/simple"

	"github.com/soarmesh/soarmesh/lab/internal/model"
	"github.com/soarmesh/soarmesh/lab/internal/report"
	"github.com/soarmesh/soarmesh/linkstate"
)

// The thesis's c1, c2, c3, c5 and c∞.
var chapter3Variants = variants([]string{"exor"}, 1, 2, 3, 5, 0)

// row31 is a row of table 3.1: M∞, then five means and five variances.
type row31 struct {
	shape string
	nodes int
	beta  float64
	cells [11]float64
}

var table31 = []row31{
	{"line", 9, 2.7, [11]float64{3.2, 4.4, 3.4, 3.1, 3.0, 3.0, 2.2, 0.4, 0.4, 0.3, 0.3}},
	{"line", 9, 3, [11]float64{1.9, 7.1, 5.4, 5.4, 5.4, 5.4, 5.5, 0.7, 0.7, 0.7, 0.7}},
	{"line", 49, 2.7, [11]float64{20.5, 4.3, 3.5, 3.3, 3.2, 2.5, 1.8, 0.4, 0.3, 0.2, 0.3}},
	{"line", 49, 3, [11]float64{14.2, 6.8, 5.5, 5.2, 5.1, 3.8, 2.4, 0.5, 0.2, 0.1, 0.2}},
	{"random", 9, 2.7, [11]float64{3.7, 4.8, 3.7, 3.4, 3.2, 3.2, 3.3, 1.2, 1.1, 1.1, 1.1}},
	{"random", 9, 3, [11]float64{1.9, 9.2, 8.0, 7.8, 7.8, 7.8, 12.6, 9.5, 9.4, 9.4, 9.4}},
	{"random", 49, 2.7, [11]float64{21.7, 4.3, 3.5, 3.3, 3.2, 2.6, 2.0, 0.5, 0.3, 0.2, 0.3}},
	{"random", 49, 3, [11]float64{11.8, 7.2, 5.7, 5.2, 4.8, 4.3, 3.4, 0.9, 0.6, 0.5, 0.4}},
	{"grid", 9, 2.7, [11]float64{2.2, 5.0, 3.8, 3.6, 3.6, 3.6, 7.6, 1.9, 1.5, 1.5, 1.5}},
	{"grid", 9, 3, [11]float64{1.5, 14.4, 10.5, 10.5, 10.5, 10.5, 37.7, 19.9, 19.9, 19.9, 19.9}},
	{"grid", 49, 2.7, [11]float64{19.6, 4.3, 3.5, 3.4, 3.1, 2.6, 1.8, 0.4, 0.3, 0.1, 0.3}},
	{"grid", 49, 3, [11]float64{9.3, 7.1, 5.5, 5.1, 4.9, 4.4, 1.2, 0.7, 0.5, 0.3, 0.4}},
}

func (r *run) row31(row row31) (cells [11]float64) {
	var all outcomes
	switch f := (field{300, row.beta, 0.25}); row.shape {
	case "line":
		all, _ = r.solveAll(r.line(f, row.nodes), chapter3Variants)
	case "grid":
		all, _ = r.solveAll(r.grid(f, row.nodes), chapter3Variants)
	default:
		all = r.average(f, row.nodes, chapter3Variants)
	}
	cells[0] = all[variant{"exor", 0}].candidates
	for i, v := range chapter3Variants {
		cells[1+i], cells[6+i] = all[v].mean, all[v].variance
	}
	return cells
}

func chapter3(r *run) {
	means := report.Table{Title: "Table 3.1, expected transmissions: ours (the thesis's)", Header: []string{"Topology", "N", "β", "M∞", "c1", "c2", "c3", "c5", "c∞"}}
	variances := report.Table{Title: "Table 3.1, variance: ours (the thesis's)", Header: []string{"Topology", "N", "β", "c1", "c2", "c3", "c5", "c∞"}}
	for _, row := range table31 {
		cells := []string{row.shape, fmt.Sprint(row.nodes), fmt.Sprint(row.beta)}
		for i, ours := range r.row31(row) {
			cells = append(cells, fmt.Sprintf("%.1f (%.1f)", ours, row.cells[i]))
		}
		means.Rows, variances.Rows = append(means.Rows, cells[:9]), append(variances.Rows, append(cells[:3:3], cells[9:]...))
	}
	r.Tables = append(r.Tables, means, variances)
	lines(r)
}

// lines is section 3.4.1: more and more nodes over 300 m.
func lines(r *run) {
	f, sizes, s := field{300, 2.7, 0.25}, span(3, 49, 1), sweep{}
	hops, logs := map[int]float64{}, map[int]float64{}
	for _, n := range sizes {
		g := r.line(f, n)
		if g == nil {
			return
		}
		s[n], _ = r.solveAll(g, chapter3Variants)
		hops[n] = shortestPathCost(g, func(float64) float64 { return 1 })
		logs[n] = shortestPathCost(g, func(p float64) float64 { return -math.Log(p) })
	}
	gain := func(v variant, n int) float64 { return 100 * model.Gain(s.mean(uniPath, n), s.mean(v, n)) }

	curves := []curve[int]{{"log", func(n int) float64 { return logs[n] }}, {"hops", func(n int) float64 { return hops[n] }}}
	for _, v := range chapter3Variants {
		curves = append(curves, curve[int]{v.String(), func(n int) float64 { return s.mean(v, n) }})
	}
	const title = "A line of 300 m"
	plotCurves(r, figure{Number: "3.4", Title: title, X: nodesAxis, Y: meanAxis, LogY: true}, sizes, curves...)
	plot(r, figure{Number: "3.5", Title: title, X: nodesAxis, Y: "Gain (%)"}, chapter3Variants[1:], sizes, gain)
	plot(r, figure{Number: "3.6", Title: title, X: nodesAxis, Y: "Mean candidates"}, chapter3Variants, sizes, s.candidates)
	plot(r, figure{Number: "3.7", Title: title, X: nodesAxis, Y: "Variance"}, chapter3Variants, sizes, s.variance)
	r.plotDistribution("3.8", "A line of 9 nodes", s[9], chapter3Variants)
	r.plotDistribution("3.9", "A line of 49 nodes", s[49], chapter3Variants)

	two, all, most := variant{"exor", 2}, variant{"exor", 0}, 0.0
	for _, n := range sizes {
		most = max(most, gain(two, n))
	}
	r.claim("Figure 3.4: two equal hops", "about 5", "%.2f", hops[3])
	r.claim("Figure 3.4: the best single path, with 4 nodes", "4.28", "%.2f", s.mean(uniPath, 4))
	r.claim("Figure 3.5: gain with 5 nodes", "close to 30%", "%.0f%%", gain(all, 5))
	r.claim("Figure 3.5: gain of c∞ with 30 nodes", "over 40%", "%.0f%%", gain(all, 30))
	r.claim("Figure 3.5: highest gain of c2", "28%", "%.0f%%", most)
	r.claim("Figure 3.5: gain of c2 with 49 nodes", "about 18%", "%.0f%%", gain(two, 49))
	r.claim("Figure 3.6: candidates of c∞ with 30 nodes", "over 10", "%.1f", s.candidates(all, 30))
	r.claim("Figure 3.8: c∞ arrives in 2; in 3", "over 10%; over 60%", "%.0f%%; %.0f%%", 100*s[9][all].chance[2], 100*s[9][all].chance[3])
	r.claim("Figure 3.9: c1 arrives in 3; in 6 or more", "35%; 10%", "%.0f%%; %.0f%%", 100*s[49][uniPath].chance[3], 100*(1-s[49][uniPath].within(5)))
	r.claim("Figure 3.9: c∞ arrives in 2", "50%", "%.0f%%", 100*s[49][all].chance[2])
}

// shortestPathCost returns the expected transmissions along the shortest path
// by some other length than ETX, averaged over paths that tie.
func shortestPathCost(g *linkstate.Graph, length func(delivery float64) float64) float64 {
	weighted := simple.NewWeightedDirectedGraph(0, math.Inf(1))
	for i := range linkstate.Index(g.Len()) {
		for _, l := range g.Out(i) {
			weighted.SetWeightedEdge(simple.WeightedEdge{F: simple.Node(l.From), T: simple.Node(l.To), W: length(l.Delivery)})
		}
	}
	var sum, paths float64
	path.DijkstraAllFrom(simple.Node(0), weighted).AllToFunc(int64(g.Len()-1), func(nodes []graph.Node) {
		paths++
		for i := range nodes[1:] {
			sum += 1 / g.BestDelivery(linkstate.Index(nodes[i].ID()), linkstate.Index(nodes[i+1].ID()))
		}
	})
	return sum / paths
}
