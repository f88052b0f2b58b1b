package candidates

import (
	"cmp"
	"slices"

	"github.com/soarmesh/soarmesh/linkstate"
)

// fillExOR is the thesis's algorithm 4.1, with forward-only ETX as Cost. That
// algorithm takes the first hop of the shortest path, deletes its link, and
// searches again. A neighbour nearer than the sender never routes through the
// sender, so the deletions change no such neighbour's ETX, and one search does.
func fillExOR(s *selection) error {
	for _, node := range s.shortestPaths(s.forwardETX) {
		route := s.routes[node]
		for a := range s.neighborSets(node, func(n linkstate.Index) bool { return s.cost(n) < route.Cost }) {
			if a.mode != route.mode() {
				continue
			}
			via := func(c Candidate) float64 { return a.weight/c.Delivery + s.cost(c.Node) }
			slices.SortStableFunc(a.neighbors, func(c, d Candidate) int { return cmp.Compare(via(c), via(d)) })
			s.set(node, route.Cost, a.mode, a.neighbors[:min(len(a.neighbors), s.limit())])
		}
	}
	return nil
}
