package thesis

import (
	"fmt"

	"github.com/soarmesh/soarmesh/lab/internal/model"
)

// The random layouts of chapters 5 and 6.
var (
	wideField = field{500, 2.7, 0.1}
	wideSizes = span(20, 80, 10)
)

const wideTitle = "Random layouts of 500 m"

func chapter5(r *run) {
	selectors, limits := []string{"exor", "por", "dpor", "oapf", "mts"}, span(2, 5, 1)
	s := r.sweep(wideField, wideSizes, append(variants(selectors, limits...), uniPath))
	plot(r, figure{Number: "5.2", Tabulate: true, Title: wideTitle, X: nodesAxis, Y: meanAxis}, append(variants(selectors, 2), uniPath), wideSizes, s.mean)
	plot(r, figure{Number: "5.3", Tabulate: true, Title: wideTitle, X: nodesAxis, Y: meanAxis}, append(variants(selectors, 5), uniPath), wideSizes, s.mean)
	for i, n := range []int{20, 80} {
		f := figure{Number: fmt.Sprintf("5.%d", 4+i), Title: fmt.Sprintf("%d nodes at random", n), Y: meanAxis}
		r.plotByCap(f, selectors, limits, func(v variant) float64 { return s.mean(v, n) })
	}
	r.plotTimes("5.6", s, wideSizes, variants(selectors, 3))

	por, best := variant{"por", 2}, variant{"mts", 2}
	r.claim("Figure 5.2: por(2) against one path, 80 nodes", "worse", "%.2f against %.2f", s.mean(por, 80), s.mean(uniPath, 80))
	r.claim("Figure 5.2: por(2) with 20 nodes; 80", "rises", "%.2f; %.2f", s.mean(por, 20), s.mean(por, 80))
	r.claim("Figure 5.2: mts(2) with 20 nodes; 80", "falls", "%.2f; %.2f", s.mean(best, 20), s.mean(best, 80))
	r.claim("Figure 5.2: dpor(2) above the optimum, 20 nodes; 80", "very close", "%.1f%%; %.1f%%", s.excess(variant{"dpor", 2}, best, 20), s.excess(variant{"dpor", 2}, best, 80))
	r.claim("Figure 5.2: exor(2) above the optimum, 80 nodes", "far", "%.1f%%", s.excess(variant{"exor", 2}, best, 80))
	r.claim("Figure 5.3: por(5) saves over por(2), 80 nodes", "about 50%", "%.0f%%", 100*model.Gain(s.mean(por, 80), s.mean(variant{"por", 5}, 80)))
	r.claim("Figure 5.3: dpor(5); oapf(5) above the optimum, 80 nodes", "not computed", "%.1f%%; %.1f%%",
		s.excess(variant{"dpor", 5}, variant{"mts", 5}, 80), s.excess(variant{"oapf", 5}, variant{"mts", 5}, 80))
	for i, n := range []int{20, 80} {
		r.claim(fmt.Sprintf("Figure 5.%d: por against exor with 4 candidates; 5", 4+i), "worse; better", "%+.1f%%; %+.1f%%",
			s.excess(variant{"por", 4}, variant{"exor", 4}, n), s.excess(variant{"por", 5}, variant{"exor", 5}, n))
	}
	dpor := s.time(variant{"dpor", 3}, 80)
	r.claim("Figure 5.6: time of oapf(3); mts(3) over dpor(3), 80 nodes", "3; 210", "%.1f; %.1f", s.time(variant{"oapf", 3}, 80)/dpor, s.time(variant{"mts", 3}, 80)/dpor)
}

// cmpd is section 6.8.
func cmpd(r *run) {
	selectors := []string{"exor", "cmpd", "dpor", "oapf", "mts"}
	s := r.sweep(wideField, wideSizes, variants(selectors, 2, 3))
	for i, limit := range []int{2, 3} {
		number, best := fmt.Sprintf("6.%d", 14+i), variant{"mts", limit}
		plot(r, figure{Number: number, Tabulate: true, Title: wideTitle, X: nodesAxis, Y: meanAxis}, variants(selectors, limit), wideSizes, s.mean)
		r.claim(fmt.Sprintf("Figure %s: cmpd(%d); exor above the optimum, 80 nodes", number, limit), "very close; far", "%.1f%%; %.1f%%",
			s.excess(variant{"cmpd", limit}, best, 80), s.excess(variant{"exor", limit}, best, 80))
	}
	r.plotTimes("6.16", s, wideSizes, variants(selectors, 3))
}
