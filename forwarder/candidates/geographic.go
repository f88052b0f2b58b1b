package candidates

import (
	"fmt"
	"math"

	"github.com/soarmesh/soarmesh/linkstate"
	"github.com/soarmesh/soarmesh/mesh"
)

// A picker chooses among neighbours that are nearer to the destination than
// node, which stands distance metres from it. Its list is sorted by cost.
type picker func(node linkstate.Index, distance float64, a neighborSet) []Candidate

// fillPOR takes the neighbours nearest the destination, however weak their links.
func fillPOR(s *selection) error {
	return s.geographic(func(_ linkstate.Index, _ float64, a neighborSet) []Candidate {
		return a.neighbors[:min(len(a.neighbors), s.limit())]
	})
}

// fillDPOR is the thesis's algorithm 5.1, with the comparison of its line 7
// turned the right way: add the neighbours that raise the progress most.
func fillDPOR(s *selection) error {
	return s.geographic(func(_ linkstate.Index, distance float64, a neighborSet) []Candidate {
		return s.greedy(a.neighbors, func(list []Candidate) float64 { return -s.progress(distance, list) })
	})
}

// progress is the expected distance progress of one transmission, EDP.
func (s *selection) progress(distance float64, list []Candidate) float64 {
	sum, miss := 0.0, 1.0
	for _, c := range list {
		sum += miss * c.Delivery * (distance - s.cost(c.Node))
		miss *= 1 - c.Delivery
	}
	return sum
}

// geographic ranks nodes by distance, and gives each the mode with the most
// progress for its weight. A dead end has no route, and is nobody's candidate.
func (s *selection) geographic(pick picker) error {
	for i := range s.g.Len() {
		n := s.g.Node(linkstate.Index(i))
		if p := n.Position; p == nil || !(math.Hypot(p.X, p.Y) < unreachable) {
			return fmt.Errorf("node %v (%q) has no position; give every node one, or use a selector that needs none, such as mts", n.ID, n.Name)
		}
	}
	distances := make([]float64, s.g.Len())
	for i := range distances {
		if node := linkstate.Index(i); node != s.destination {
			// A node on the destination's own mast still ranks behind it.
			const nearest = 1e-3
			distances[i] = max(s.position(node).Distance(s.position(s.destination)), nearest)
		}
	}
	for _, node := range ascending(distances) {
		most := -1.0
		for a := range s.neighborSets(node, func(n linkstate.Index) bool { return distances[n] < distances[node] }) {
			list := pick(node, distances[node], a)
			if speed := s.progress(distances[node], list) / a.weight; speed > most {
				most = speed
				s.set(node, distances[node], a.mode, list)
			}
		}
	}
	return nil
}

func (s *selection) position(node linkstate.Index) mesh.Position { return *s.g.Node(node).Position }
