package model

import (
	"math"

	"github.com/soarmesh/soarmesh/internal/geometry"
)

// Line is a source and a destination, with relays to be placed between them.
type Line struct {
	delivery geometry.Curve
	length   float64
	steps    []geometry.Step
}

// NewLine takes a positive length in metres, and at least one candidate a node.
func NewLine(delivery geometry.Curve, length float64, candidates int) Line {
	return Line{delivery, length, geometry.Steps(delivery, candidates)}
}

// Steps returns the maximum progress distances, nearest first.
func (l Line) Steps() []geometry.Step { return l.steps }

// Floor is the expected number of transmissions with unlimited nodes and
// candidates: equation 6.4.
func (l Line) Floor() float64 { return 2 - l.delivery(l.length) }

// LowerBound is an expected number of transmissions that no placement beats:
// equation 6.7.
func (l Line) LowerBound() float64 {
	last := l.steps[len(l.steps)-1]
	bound := l.length / last.Progress
	if len(l.steps) > 1 {
		// The last stretch has more than one local optimum, so sample it first.
		const samples = 256
		saved := func(x float64) float64 { return l.delivery(x) + x/last.Progress - 2 }
		best, step := last.Distance, last.Distance/samples
		for i := 1; i < samples; i++ {
			if x := float64(i) * step; saved(x) > saved(best) {
				best = x
			}
		}
		bound -= saved(geometry.Peak(saved, best-step, min(best+step, last.Distance)))
	}
	return max(l.Floor(), bound)
}

// GainBound is a gain over the best single path that no placement beats:
// equation 6.10.
func (l Line) GainBound() float64 {
	first, last := l.steps[0], l.steps[len(l.steps)-1]
	hops := l.length / first.Distance
	return 1 - hops/math.Ceil(hops)*first.Progress/last.Progress
}
