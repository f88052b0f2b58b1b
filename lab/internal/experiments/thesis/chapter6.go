package thesis

import (
	"fmt"
	"math"

	"github.com/soarmesh/soarmesh/lab/internal/model"
	"github.com/soarmesh/soarmesh/lab/internal/report"
	"github.com/soarmesh/soarmesh/lab/internal/topology"
	"github.com/soarmesh/soarmesh/linkstate"
)

// exponent is a path loss exponent, with σ = 6 dB and ns-2's radio.
type exponent float64

const urban exponent = 2.7

var exponents = []exponent{urban, 3, 3.3}

func (b exponent) String() string { return fmt.Sprintf("β = %g", float64(b)) }

func (b exponent) delivery(metres float64) float64 {
	return topology.NS2(float64(b), 6).Delivery(metres)
}

func (b exponent) line(length float64, n int) model.Line { return model.NewLine(b.delivery, length, n) }

// distance returns the maximum progress distance of the nth candidate.
func (b exponent) distance(n int) float64 { return b.line(1, n).Steps()[n-1].Distance }

func (r *run) placed(p model.Placement, err error) model.Placement {
	r.failed(err)
	return p
}

func chapter6(r *run) {
	bounds(r)
	quasiOptimal(r)
	optimum(r)
	approximations(r)
	cmpd(r)
	grids(r)
}

// bounds is section 6.4.
func bounds(r *run) {
	ns := span(1, 10, 1)
	gain := func(b exponent, n int) float64 { return 100 * b.line(300, n).GainBound() }
	plot(r, figure{Number: "6.2", Title: "Maximum progress distances", X: "Candidate", Y: "Distance (m)"}, exponents, ns, exponent.distance)
	plot(r, figure{Number: "6.3", Title: "At the maximum progress distances", X: "Candidate", Y: "Delivery"}, exponents, ns,
		func(b exponent, n int) float64 { return b.delivery(b.distance(n)) })
	plot(r, figure{Number: "6.4", Title: "Lower bound over 300 m", X: candidatesAxis, Y: meanAxis}, exponents, ns,
		func(b exponent, n int) float64 { return b.line(300, n).LowerBound() })
	plot(r, figure{Number: "6.5", Title: "Upper bound over 300 m", X: candidatesAxis, Y: "Gain (%)"}, exponents, ns, gain)
	r.claim("Figure 6.2: d1; d2; d5", "102; 150; 212.74 m", "%.2f; %.2f; %.2f m", urban.distance(1), urban.distance(2), urban.distance(5))
	r.claim("Figure 6.5: bound on the gain with 2 candidates; 10", "about 30%; 60%", "%.0f%%; %.0f%%", gain(urban, 2), gain(urban, 10))
}

// quasiOptimal is section 6.5.
func quasiOptimal(r *run) {
	var means, counts []curve[float64]
	for _, n := range []int{1, 2, 3, 5} {
		place := func(d float64) model.Placement { return r.placed(urban.line(d, n).QuasiOptimal()) }
		means = append(means,
			curve[float64]{fmt.Sprintf("n = %d", n), func(d float64) float64 { return place(d).Mean }},
			curve[float64]{fmt.Sprintf("n = %d, bound", n), func(d float64) float64 { return urban.line(d, n).LowerBound() }})
		counts = append(counts, curve[float64]{fmt.Sprintf("n = %d", n), func(d float64) float64 { return float64(len(place(d).Positions)) }})
	}
	floor := curve[float64]{"n = ∞, bound", func(d float64) float64 { return urban.line(d, 1).Floor() }}
	const title = "Quasi-optimal placement"
	plotCurves(r, figure{Number: "6.7", Title: title, X: distanceAxis, Y: meanAxis}, span(10.0, 500, 10), append(means, floor)...)
	plotCurves(r, figure{Number: "6.8", Title: title, X: distanceAxis, Y: nodesAxis}, span(10.0, 500, 10), counts...)
	above := func(i int) float64 { return 100 * (means[i].at(500)/means[i+1].at(500) - 1) }
	r.claim("Figure 6.7: placement above the bound at 500 m, n = 1; 2; 3; 5", "very tight", "%.1f%%; %.1f%%; %.1f%%; %.1f%%", above(0), above(2), above(4), above(6))
}

// optimum is section 6.6: the best candidates on a line so dense that they
// can stand anywhere.
func optimum(r *run) {
	const spacing, length = 2, 800
	g := r.load("chain:hops=%d,spacing=%d,min=0.01", length/spacing, spacing)
	var places, means []curve[float64]
	for n := 1; n <= 2; n++ {
		_, t := r.solve(g, length/spacing, variant{"mts", n})
		if t == nil {
			return
		}
		at := func(d float64) linkstate.Index { return linkstate.Index((length - d) / spacing) }
		for i := 1; i <= n; i++ {
			places = append(places, curve[float64]{fmt.Sprintf("n = %d, d%d", n, i), func(d float64) float64 {
				return spacing * float64(t.Routes[at(d)].Candidates[n-i].Node-at(d))
			}})
		}
		means = append(means,
			curve[float64]{fmt.Sprintf("n = %d, upper bound", n), func(d float64) float64 { return r.placed(urban.line(d, n).QuasiOptimal()).Mean }},
			curve[float64]{fmt.Sprintf("n = %d, optimum", n), func(d float64) float64 { return t.Routes[at(d)].Cost }},
			curve[float64]{fmt.Sprintf("n = %d, lower bound", n), func(d float64) float64 { return urban.line(d, n).LowerBound() }})
	}
	const title = "The optimum on a dense line"
	distances := span(20.0, length, 10)
	plotCurves(r, figure{Number: "6.9", Title: title, X: distanceAxis, Y: "Distance of the candidate (m)"}, distances, places...)
	plotCurves(r, figure{Number: "6.10", Title: title, X: distanceAxis, Y: meanAxis}, distances, means...)
	r.claim("Figure 6.9: best distances of 2 candidates, 800 m away", "tend to 102; 150 m", "%.0f; %.0f m", places[1].at(length), places[2].at(length))
	outside := 0
	for _, d := range distances {
		// The grid of 2 m costs the optimum a little.
		for i := 0; i < len(means); i += 3 {
			if upper, best, lower := means[i].at(d), means[i+1].at(d), means[i+2].at(d); best < lower-1e-9 || best > upper*1.001 {
				outside++
			}
		}
	}
	r.claim("Figure 6.10: points where the optimum leaves its bounds", "none", "%d", outside)
}

// approximations is section 6.7.
func approximations(r *run) {
	ns := span(1, 10, 1)
	near := func(parts int) curve[int] {
		return curve[int]{fmt.Sprintf("d1/%d", parts), func(n int) float64 { return urban.line(1, n).SpacedDistances(parts)[n-1] }}
	}
	plotCurves(r, figure{Number: "6.11", Title: urban.String(), X: "Candidate", Y: "Distance (m)"}, ns, curve[int]{"maximum progress", urban.distance}, near(4), near(2))

	// The thesis draws three exponents; the highest shows the differences most.
	const steep exponent = 3.3
	means := []curve[int]{{"lower bound", func(n int) float64 { return steep.line(300, n).LowerBound() }}}
	var counts []curve[int]
	for _, kind := range []struct {
		name  string
		parts int
	}{{"quasi-optimal", 0}, {"d1/4", 4}, {"d1/2", 2}} {
		place := func(n int) model.Placement {
			if kind.parts == 0 {
				return r.placed(steep.line(300, n).QuasiOptimal())
			}
			return r.placed(steep.line(300, n).Spaced(kind.parts))
		}
		means = append(means, curve[int]{kind.name, func(n int) float64 { return place(n).Mean }})
		counts = append(counts, curve[int]{kind.name, func(n int) float64 { return float64(len(place(n).Positions)) }})
	}
	title := "Placements over 300 m, " + steep.String()
	plotCurves(r, figure{Number: "6.12", Title: title, X: candidatesAxis, Y: meanAxis}, ns, means...)
	plotCurves(r, figure{Number: "6.13", Title: title, X: candidatesAxis, Y: nodesAxis, LogY: true}, ns, counts...)
	for n, thesis := range []string{3: "very close", 10: "noticeably apart"} {
		if thesis != "" {
			above := func(i int) float64 { return 100 * (means[i].at(n)/means[0].at(n) - 1) }
			r.claim(fmt.Sprintf("Figure 6.12: quasi-optimal; d1/4; d1/2 above the bound, n = %d", n), thesis, "%.0f%%; %.0f%%; %.0f%%", above(1), above(2), above(3))
		}
	}
	r.claim("Figure 6.13: their nodes, n = 10", "665; 27; 15", "%.0f; %.0f; %.0f", counts[0].at(10), counts[1].at(10), counts[2].at(10))
}

// grids is section 6.9: the metres that a transmission gains in a grid of 400 nodes.
func grids(r *run) {
	const side, corner = 20, 20*20 - 1
	vs := variants([]string{"cmpd"}, 2, 3, 5)
	type key struct {
		variant
		spacing int
	}
	diagonal, edge := map[key]float64{}, map[key]float64{}
	spacings := append(span(24, 72, 3), span(80, 200, 20)...)
	for _, spacing := range spacings {
		g := r.load("grid:size=%d,spacing=%d,min=0.1", side, spacing)
		for _, v := range vs {
			// Every fourth node of the far side stands for it.
			for to := linkstate.Index(corner); to > corner-side; to -= 4 {
				o, t := r.solve(g, to, v)
				if t == nil {
					return
				}
				advance := t.Routes[0].Cost / o.mean
				if edge[key{v, spacing}] += advance / (side / 4); to == corner {
					diagonal[key{v, spacing}] = advance
				}
			}
		}
	}
	f := figure{Number: "6.18", Title: "Across a grid's diagonal", X: "Spacing (m)", Y: "Progress a transmission (m)"}
	plot(r, f, vs, spacings, func(v variant, d int) float64 { return diagonal[key{v, d}] })
	f.Number, f.Title = "6.19", "To a grid's far side"
	plot(r, f, vs, spacings, func(v variant, d int) float64 { return edge[key{v, d}] })
	peak := func(m map[key]float64, v variant) (best int) {
		for _, d := range spacings {
			if m[key{v, d}] > m[key{v, best}] {
				best = d
			}
		}
		return best
	}
	best := peak(diagonal, vs[0])
	r.claim("Figure 6.18: best progress of cmpd(2)", "102 m at 36 m", "%.0f m at %d m", diagonal[key{vs[0], best}], best)
	r.claim("Figure 6.18: its progress at a spacing of 51 m", "97 m", "%.0f m", diagonal[key{vs[0], 51}])
	r.claim("Figure 6.18: best spacing for cmpd(3); cmpd(5)", "over 51 m", "%d; %d m", peak(diagonal, vs[1]), peak(diagonal, vs[2]))
	r.claim("Figure 6.19: best spacing for 2; 3; 5 candidates", "about 51 m", "%d; %d; %d m", peak(edge, vs[0]), peak(edge, vs[1]), peak(edge, vs[2]))
	chosen(r)
}

// chosen is figure 6.20: how far the source's candidates stand, as the destination recedes.
func chosen(r *run) {
	const side, n = 20, 5
	g, step := r.grid(wideField, side*side), wideField.diagonal/(side-1)
	curves := make([]report.Series, n)
	for i := 2; i < side; i++ {
		_, t := r.solve(g, linkstate.Index(i*(side+1)), variant{"cmpd", n})
		if t == nil {
			return
		}
		for rank, c := range t.Routes[0].Candidates {
			p := g.Node(c.Node).Position
			curves[rank].Name = fmt.Sprintf("priority %d", rank+1)
			curves[rank].Add(float64(i)*step, math.Hypot(p.X, p.Y))
		}
	}
	r.add(figure{Number: "6.20", Title: "cmpd(5) in a grid", X: distanceAxis, Y: "Distance of the candidate (m)"}, curves)
	r.claim("Figure 6.20: distance of the first candidate", "about 212 m", "%.0f m", curves[0].Points[len(curves[0].Points)-1].Y)
}
