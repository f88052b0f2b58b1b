package candidates

import "github.com/soarmesh/soarmesh/linkstate"

// fillOAPF is the thesis's algorithm 4.2: among the neighbours that are nearer
// by forward-only ETX, add those that lower the any-path cost most.
func fillOAPF(s *selection) error {
	etx := newSelection(s.g, s.destination, s.options)
	for _, node := range etx.shortestPaths(etx.forwardETX) {
		for a := range s.neighborSets(node, func(n linkstate.Index) bool { return etx.cost(n) < etx.cost(node) }) {
			score := func(list []Candidate) float64 { return s.through(a.weight, list).cost() }
			list := s.greedy(a.neighbors, score)
			// Later choices can make the sender cheaper than an earlier one,
			// which then only does harm.
			for len(list) > 1 && s.cost(list[len(list)-1].Node) >= score(list) {
				list = list[:len(list)-1]
			}
			if cost := score(list); cost < s.cost(node) {
				s.set(node, cost, a.mode, list)
			}
		}
	}
	return nil
}
