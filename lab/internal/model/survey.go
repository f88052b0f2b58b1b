package model

import (
	"cmp"
	"math"
	"slices"

	"gonum.org/v1/gonum/stat"

	"github.com/soarmesh/soarmesh/forwarder/candidates"
	"github.com/soarmesh/soarmesh/linkstate"
)

// MaxSurveyed is the most destinations in a survey. A larger graph is sampled evenly.
const MaxSurveyed = 100

// Score is how one selector does over many pairs, with no cap on retries.
type Score struct {
	Selector string
	// Err says why the selector refused the graph.
	Err error
	// Routed is the share of the joined pairs for which it finds a route. The
	// other figures are over those.
	Routed float64
	// Overhead is the geometric mean of its airtime over the least possible, with no cap.
	Overhead float64
	// Gain is the median share of the ETX path's airtime that it saves, where there is such a path.
	Gain float64
	// Candidates is the mean length of a source's list.
	Candidates float64
}

// Survey scores every selector, and counts the pairs that links join.
func Survey(g *linkstate.Graph, maxCandidates int, p Packet) (scores []Score, pairs int, err error) {
	type reference struct {
		to         linkstate.Index
		least, etx *candidates.Table
	}
	references := make([]reference, min(g.Len(), MaxSurveyed))
	for i := range references {
		r := &references[i]
		r.to = linkstate.Index(i * g.Len() / len(references))
		if r.least, err = Select("mts", g, r.to, candidates.Options{Weight: p.Airtime}); err != nil {
			return nil, 0, err
		}
		if r.etx, err = Select("etx", g, r.to, candidates.Options{Weight: p.Airtime}); err != nil {
			return nil, 0, err
		}
		for _, route := range r.least.Routes {
			pairs += min(len(route.Candidates), 1)
		}
	}
	for _, name := range candidates.Names() {
		var overheads, gains, lengths []float64
		score := Score{Selector: name}
		for _, r := range references {
			var t *candidates.Table
			if t, score.Err = Select(name, g, r.to, candidates.Options{MaxCandidates: maxCandidates, Weight: p.Airtime}); score.Err != nil {
				break
			}
			for i, airtime := range airtimes(t, p) {
				if n := len(t.Routes[i].Candidates); n > 0 {
					overheads, lengths = append(overheads, airtime/r.least.Routes[i].Cost), append(lengths, float64(n))
					if etx := r.etx.Routes[i].Cost; !math.IsInf(etx, 1) {
						gains = append(gains, Gain(etx, airtime))
					}
				}
			}
		}
		if score.Err == nil && len(overheads) > 0 {
			score.Routed = float64(len(overheads)) / float64(pairs)
			score.Overhead, score.Candidates = stat.GeometricMean(overheads, nil), stat.Mean(lengths, nil)
			if slices.Sort(gains); len(gains) > 0 {
				score.Gain = stat.Quantile(0.5, stat.Empirical, gains, nil)
			}
		}
		scores = append(scores, score)
	}
	return scores, pairs, nil
}

// airtimes returns the expected airtime from every node that has a route: equation 3.10.
func airtimes(t *candidates.Table, p Packet) []float64 {
	var order []linkstate.Index
	for i, r := range t.Routes {
		if len(r.Candidates) > 0 {
			order = append(order, linkstate.Index(i))
		}
	}
	slices.SortFunc(order, func(a, b linkstate.Index) int { return cmp.Compare(t.Routes[a].Cost, t.Routes[b].Cost) })
	costs := make([]float64, len(t.Routes))
	for _, node := range order {
		r := t.Routes[node]
		sum, reach := p.Airtime(node, r.Iface, r.Rate), 0.0
		for _, c := range r.Candidates {
			first := (1 - reach) * c.Delivery
			sum, reach = sum+first*costs[c.Node], reach+first
		}
		costs[node] = sum / reach
	}
	return costs
}
