package candidates

import (
	"math"
	"slices"

	"github.com/soarmesh/soarmesh/internal/geometry"
	"github.com/soarmesh/soarmesh/linkstate"
	"github.com/soarmesh/soarmesh/mesh"
)

// fillCMPD is the thesis's algorithm 6.1: mark the maximum progress distances
// on the line to the destination, and take the neighbour nearest each mark.
func fillCMPD(s *selection) error {
	marks := map[mesh.Rate][]geometry.Step{}
	return s.geographic(func(node linkstate.Index, distance float64, a neighborSet) []Candidate {
		if len(a.neighbors) <= s.limit() {
			return a.neighbors
		}
		steps, ok := marks[a.mode.rate]
		if !ok {
			steps = geometry.Steps(s.fitShadowing(a.mode.rate).delivery, s.limit())
			marks[a.mode.rate] = steps
		}
		from, to := s.position(node), s.position(s.destination)
		// Near the destination, the marks shrink so that the last falls on it.
		span := max(distance, steps[len(steps)-1].Distance)
		list := a.neighbors
		for i, step := range steps {
			share := step.Distance / span
			mark := mesh.Position{X: from.X + share*(to.X-from.X), Y: from.Y + share*(to.Y-from.Y)}
			nearest, least := i, unreachable
			for j := i; j < len(list); j++ {
				if d := s.position(list[j].Node).Distance(mark); d < least {
					nearest, least = j, d
				}
			}
			list[i], list[nearest] = list[nearest], list[i]
		}
		list = list[:len(steps)]
		slices.SortFunc(list, s.byCost)
		return list
	})
}

// shadowing is a log-normal delivery curve: on the scale of the inverse of
// erfc, delivery is a straight line in the logarithm of distance.
type shadowing struct{ intercept, slope float64 }

func (c shadowing) delivery(metres float64) float64 {
	return math.Erfc(c.intercept+c.slope*math.Log(metres)) / 2
}

// The slope for a path-loss exponent β and a deviation of σ dB is
// 10β / (σ √2 ln 10).
const (
	// thesisSlope has β = 2.7 and σ = 6.
	thesisSlope = 10 * 2.7 / (6 * math.Sqrt2 * math.Ln10)
	// leastSlope has β = 1.6 and σ = 12, the flattest that is measured in practice.
	leastSlope = 10 * 1.6 / (12 * math.Sqrt2 * math.Ln10)
)

// fitShadowing fits the curve to the graph's links at one rate by least
// squares, since nobody tells a daemon its propagation model. Where the links
// show no plausible slope, the thesis's is laid through their middle.
func (s *selection) fitShadowing(rate mesh.Rate) shadowing {
	var n, x, y, xx, xy, longest float64
	for i := range s.g.Len() {
		for _, l := range s.g.Out(linkstate.Index(i)) {
			d := s.position(l.From).Distance(s.position(l.To))
			if l.Rate != rate || d == 0 {
				continue
			}
			longest = max(longest, d)
			// Links that always or never deliver say little about the curve.
			if l.Delivery > 0.01 && l.Delivery < 0.99 {
				u, v := math.Log(d), math.Erfcinv(2*l.Delivery)
				n, x, y, xx, xy = n+1, x+u, y+v, xx+u*u, xy+u*v
			}
		}
	}
	if n == 0 {
		return shadowing{-thesisSlope * math.Log(max(longest, 1)), thesisSlope}
	}
	slope, spread := thesisSlope, xx-x*x/n
	if fitted := (xy - x*y/n) / spread; spread > 1e-6*n && fitted >= leastSlope {
		slope = fitted
	}
	return shadowing{(y - slope*x) / n, slope}
}
