package thesis

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"time"

	"github.com/soarmesh/soarmesh/forwarder/candidates"
	"github.com/soarmesh/soarmesh/lab/internal/model"
	"github.com/soarmesh/soarmesh/lab/internal/topology"
	"github.com/soarmesh/soarmesh/linkstate"
)

// variant is a selector with a cap on candidates; zero is no cap.
type variant struct {
	selector string
	limit    int
}

// uniPath is the thesis's single path, by forward-only ETX.
var uniPath = variant{"exor", 1}

func (v variant) String() string {
	switch {
	case v == uniPath:
		return "single path"
	case v.limit == 0:
		return v.selector + "(∞)"
	}
	return fmt.Sprintf("%s(%d)", v.selector, v.limit)
}

func variants(selectors []string, limits ...int) (all []variant) {
	for _, s := range selectors {
		for _, limit := range limits {
			all = append(all, variant{s, limit})
		}
	}
	return all
}

// longest is the most transmissions whose chance an outcome holds.
const longest = 10

// outcome is how a variant does on one topology, or on average.
type outcome struct {
	mean, variance float64
	// candidates is the mean length of all nodes' lists.
	candidates float64
	chance     [longest + 1]float64
	// microseconds is the time to select. The median of many short runs is
	// little moved by other load.
	microseconds float64
}

// within returns the chance of arriving in at most n transmissions.
func (o outcome) within(n int) (sum float64) {
	for _, p := range o.chance[:n+1] {
		sum += p
	}
	return sum
}

// load returns nil once the run has failed.
func (r *run) load(format string, values ...any) *linkstate.Graph {
	if r.failed(nil) {
		return nil
	}
	t, err := topology.Load(fmt.Sprintf(format, values...))
	if r.failed(err) {
		return nil
	}
	return t.Graph()
}

// solve follows a packet from node 0. Its table is nil if there is no route.
func (r *run) solve(g *linkstate.Graph, to linkstate.Index, v variant) (outcome, *candidates.Table) {
	if r.failed(nil) {
		return outcome{}, nil
	}
	start := time.Now()
	t, err := model.Select(v.selector, g, to, candidates.Options{MaxCandidates: v.limit})
	o := outcome{microseconds: float64(time.Since(start)) / float64(time.Microsecond)}
	if r.failed(err) {
		return outcome{}, nil
	}
	chain, err := model.NewChain(t, 0, model.NoCap)
	if errors.Is(err, model.ErrNoRoute) || r.failed(err) {
		return outcome{}, nil
	}
	m := chain.Moments()
	o.mean, o.variance = m.Mean, m.Variance
	copy(o.chance[:], chain.Distribution().Delivered)
	for _, route := range t.Routes {
		o.candidates += float64(len(route.Candidates)) / float64(g.Len()-1)
	}
	return o, t
}

type outcomes map[variant]outcome

// solveAll sends from the first node to the last, and reports whether every variant has a route.
func (r *run) solveAll(g *linkstate.Graph, vs []variant) (outcomes, bool) {
	if g == nil {
		return nil, false
	}
	all := outcomes{}
	for _, v := range vs {
		o, t := r.solve(g, linkstate.Index(g.Len()-1), v)
		if t == nil {
			return nil, false
		}
		all[v] = o
	}
	return all, true
}

// field is a square with its ends at opposite corners. Links weaker than least do not count.
type field struct{ diagonal, beta, least float64 }

func (r *run) line(f field, nodes int) *linkstate.Graph {
	return r.load("chain:hops=%d,spacing=%v,beta=%v,min=%v", nodes-1, f.diagonal/float64(nodes-1), f.beta, f.least)
}

func (r *run) grid(f field, nodes int) *linkstate.Graph {
	side := math.Sqrt(float64(nodes))
	return r.load("grid:size=%v,spacing=%v,beta=%v,min=%v", side, f.diagonal/math.Sqrt2/(side-1), f.beta, f.least)
}

// average is over random layouts. One in which some variant has no route is replaced.
func (r *run) average(f field, nodes int, vs []variant) outcomes {
	sums, times := outcomes{}, map[variant][]float64{}
	for seed, count := 1, 0; count < r.layouts && !r.failed(nil); seed++ {
		g := r.load("random:nodes=%d,diagonal=%v,beta=%v,min=%v,seed=%d", nodes, f.diagonal, f.beta, f.least, seed)
		all, routed := r.solveAll(g, vs)
		if !routed {
			continue
		}
		count++
		for v, o := range all {
			s, n := sums[v], float64(r.layouts)
			s.mean, s.variance, s.candidates = s.mean+o.mean/n, s.variance+o.variance/n, s.candidates+o.candidates/n
			for i, p := range o.chance {
				s.chance[i] += p / n
			}
			sums[v], times[v] = s, append(times[v], o.microseconds)
		}
	}
	for v, s := range sums {
		slices.Sort(times[v])
		s.microseconds = times[v][len(times[v])/2]
		sums[v] = s
	}
	return sums
}

// sweep holds outcomes by the number of nodes.
type sweep map[int]outcomes

func (r *run) sweep(f field, sizes []int, vs []variant) sweep {
	s := sweep{}
	for _, n := range sizes {
		s[n] = r.average(f, n, vs)
	}
	return s
}

func (s sweep) mean(v variant, n int) float64       { return s[n][v].mean }
func (s sweep) variance(v variant, n int) float64   { return s[n][v].variance }
func (s sweep) candidates(v variant, n int) float64 { return s[n][v].candidates }
func (s sweep) time(v variant, n int) float64       { return s[n][v].microseconds }

// excess returns the percentage by which one variant's mean is above another's.
func (s sweep) excess(v, base variant, n int) float64 {
	return 100 * (s.mean(v, n)/s.mean(base, n) - 1)
}

func (r *run) plotDistribution(number, title string, all outcomes, vs []variant) {
	plot(r, figure{Number: number, Title: title, X: "Transmissions", Y: "Probability"}, vs, span(1, longest, 1),
		func(v variant, n int) float64 { return all[v].chance[n] })
}

// plotByCap draws each selector against the cap. The caps must have been measured.
func (r *run) plotByCap(f figure, selectors []string, limits []int, y func(variant) float64) {
	var curves []curve[int]
	for _, s := range selectors {
		curves = append(curves, curve[int]{s, func(limit int) float64 { return y(variant{s, limit}) }})
	}
	f.X = candidatesAxis
	plotCurves(r, f, limits, curves...)
}

func (r *run) plotTimes(number string, s sweep, sizes []int, vs []variant) {
	plot(r, figure{Number: number, Title: "Time to select", X: nodesAxis, Y: "Microseconds", LogY: true}, vs, sizes, s.time)
}
