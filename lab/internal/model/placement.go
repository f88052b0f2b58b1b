package model

import (
	"fmt"
	"math"
	"slices"

	"github.com/soarmesh/soarmesh/forwarder/candidates"
	"github.com/soarmesh/soarmesh/linkstate"
)

// MaxPlaced is the most nodes in a placement.
const MaxPlaced = 50_000

// ErrTooManyNodes means that a placement would pass MaxPlaced.
var ErrTooManyNodes = fmt.Errorf("the placement needs more than %d nodes", MaxPlaced)

// Placement is nodes on a Line, and their candidates.
type Placement struct {
	// Positions are metres from the source, which is first. The destination is last.
	Positions []float64
	Table     *candidates.Table
	Moments
}

// QuasiOptimal gives every node its candidates at the maximum progress
// distances (section 6.5). Its mean is an upper bound on the optimum. Its nodes
// grow in number almost exponentially with the length.
func (l Line) QuasiOptimal() (Placement, error) {
	offsets := make([]float64, len(l.steps))
	for i, s := range l.steps {
		offsets[i] = s.Distance
	}
	// Sums in any order meet at one node, so add offsets in one order only.
	positions := []float64{0}
	for _, offset := range offsets {
		for i := 0; i < len(positions); i++ {
			if x := positions[i] + offset; l.short(x) {
				positions = append(positions, x)
			}
			if len(positions) >= MaxPlaced {
				return Placement{}, ErrTooManyNodes
			}
		}
	}
	slices.Sort(positions)
	return l.connect(slices.Compact(positions), offsets)
}

// SpacedDistances rounds the maximum progress distances to multiples of
// d₁/parts, for 2 or 4 parts: d₁, 1.5 d₁, and then each next one (section 6.7).
func (l Line) SpacedDistances(parts int) []float64 {
	first := l.steps[0].Distance
	distances := []float64{first}
	for i := range l.steps[1:] {
		distances = append(distances, first*(1.5+float64(i)/float64(parts)))
	}
	return distances
}

// Spaced puts a node every d₁/parts, with candidates at SpacedDistances. Places
// that no packet would reach stay empty.
func (l Line) Spaced(parts int) (Placement, error) {
	spacing := l.steps[0].Distance / float64(parts)
	if l.length/spacing >= MaxPlaced {
		return Placement{}, ErrTooManyNodes
	}
	offsets := l.SpacedDistances(parts)
	positions, used := []float64{0}, map[int]bool{0: true}
	for i := 1; l.short(float64(i) * spacing); i++ {
		if slices.ContainsFunc(offsets, func(offset float64) bool { return used[i-int(math.Round(offset/spacing))] }) {
			positions, used[i] = append(positions, float64(i)*spacing), true
		}
	}
	return l.connect(positions, offsets)
}

// SinglePath is the best placement with one candidate: equal hops.
func (l Line) SinglePath() (Placement, error) {
	hops := max(math.Floor(l.length/l.steps[0].Distance), 1)
	if hops+2 > MaxPlaced {
		return Placement{}, ErrTooManyNodes
	}
	if (hops+1)/l.delivery(l.length/(hops+1)) < hops/l.delivery(l.length/hops) {
		hops++
	}
	positions := make([]float64, int(hops))
	for i := range positions {
		positions[i] = l.length * float64(i) / hops
	}
	return l.connect(positions, []float64{l.length / hops})
}

// tolerance is the share of the length within which two places are one.
const tolerance = 1e-10

func (l Line) short(x float64) bool { return x < l.length*(1-tolerance) }

// connect adds the destination, and gives each node the candidates at the
// offsets. Offsets that overshoot go to the destination and the nodes nearest it.
func (l Line) connect(positions, offsets []float64) (Placement, error) {
	positions = append(positions, l.length)
	last := len(positions) - 1
	t := &candidates.Table{Destination: linkstate.Index(last), Routes: make([]candidates.Route, len(positions))}
	for i, x := range positions[:last] {
		var chosen []int
		for _, offset := range offsets {
			if l.short(x + offset) {
				j, _ := slices.BinarySearch(positions, x+offset-l.length*tolerance/2)
				chosen = append(chosen, j)
			}
		}
		for j := last; j > i && len(chosen) < len(offsets); j-- {
			if !slices.Contains(chosen, j) {
				chosen = append(chosen, j)
			}
		}
		slices.Sort(chosen)
		t.Routes[i].Cost = float64(last - i)
		for _, j := range slices.Backward(chosen) {
			t.Routes[i].Candidates = append(t.Routes[i].Candidates, candidates.Candidate{Node: linkstate.Index(j), Delivery: l.delivery(positions[j] - x)})
		}
	}
	c, err := NewChain(t, 0, NoCap)
	if err != nil {
		return Placement{}, err
	}
	return Placement{positions, t, c.Moments()}, nil
}
