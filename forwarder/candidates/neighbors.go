package candidates

import (
	"cmp"
	"iter"
	"slices"

	"github.com/soarmesh/soarmesh/linkstate"
)

// neighborSet is the neighbours that hear a node in one mode, sorted by cost.
type neighborSet struct {
	mode      mode
	weight    float64
	neighbors []Candidate
}

// neighborSets yields, for each usable mode of a node, the neighbours that have a
// route and pass the filter. A list is valid only within its turn.
func (s *selection) neighborSets(node linkstate.Index, eligible func(linkstate.Index) bool) iter.Seq[neighborSet] {
	return func(yield func(neighborSet) bool) {
		links := make([]linkstate.Link, 0, len(s.g.Out(node)))
		for _, l := range s.g.Out(node) {
			if s.cost(l.To) < unreachable && eligible(l.To) && s.usable(l) {
				links = append(links, l)
			}
		}
		slices.SortFunc(links, func(a, b linkstate.Link) int { return modeOf(a).compare(modeOf(b)) })
		list := make([]Candidate, 0, len(links))
		for len(links) > 0 {
			m := modeOf(links[0])
			for list = list[:0]; len(links) > 0 && modeOf(links[0]) == m; links = links[1:] {
				list = append(list, Candidate{links[0].To, links[0].Delivery})
			}
			slices.SortFunc(list, s.byCost)
			if weight := s.weight(node, m); weight < unreachable && !yield(neighborSet{m, weight, list}) {
				return
			}
		}
	}
}

// greedy adds, one at a time, the neighbour that lowers score the most, until
// none does or the list is full. Lists are kept sorted by cost.
func (s *selection) greedy(neighbors []Candidate, score func([]Candidate) float64) []Candidate {
	var list, trial []Candidate
	for least := unreachable; len(list) < s.limit(); {
		var best Candidate
		at := -1
		for _, c := range neighbors {
			i, member := slices.BinarySearchFunc(list, c, s.byCost)
			if member {
				continue
			}
			trial = slices.Insert(append(trial[:0], list...), i, c)
			if v := score(trial); v < least {
				best, at, least = c, i, v
			}
		}
		if at < 0 {
			break
		}
		list = slices.Insert(list, at, best)
	}
	return list
}

// ascending returns the indices of keys, lowest key first.
func ascending(keys []float64) []linkstate.Index {
	order := make([]linkstate.Index, len(keys))
	for i := range order {
		order[i] = linkstate.Index(i)
	}
	slices.SortStableFunc(order, func(a, b linkstate.Index) int { return cmp.Compare(keys[a], keys[b]) })
	return order
}
