package model

import (
	"errors"
	"testing"

	"github.com/soarmesh/soarmesh/lab/internal/topology"
)

var urban = topology.NS2(2.7, 6).Delivery

func TestShadowingAndMaximumProgressDistances(t *testing.T) {
	within(t, "the delivery at 100 m", urban(100), 0.7039, 0.00005)
	within(t, "the delivery at 150 m", urban(150), 0.3987, 0.00005)
	for i, want := range []float64{102.10, 149.75, 177.55, 197.32, 212.74} {
		within(t, "a distance", NewLine(urban, 300, 5).Steps()[i].Distance, want, 0.005)
	}
}

func TestPlacementsRespectTheBounds(t *testing.T) {
	for length := 10.0; length <= 700; length += 23 {
		for n := 1; n <= 5; n++ {
			l := NewLine(urban, length, n)
			single := must(l.SinglePath())
			for i, p := range []Placement{must(l.QuasiOptimal()), must(l.Spaced(4)), must(l.Spaced(2)), single} {
				if p.Mean < l.LowerBound()-1e-9 || Gain(single.Mean, p.Mean) > l.GainBound()+1e-9 {
					t.Errorf("%v m, %d candidates, placement %d: %v transmissions beat the bound %v, or the gain %v", length, n, i, p.Mean, l.LowerBound(), l.GainBound())
				}
				for _, r := range p.Table.Routes {
					if len(r.Candidates) > n {
						t.Fatalf("%v m, placement %d: a list is longer than %d", length, i, n)
					}
				}
			}
		}
	}
}

func TestLowerBoundIsExactForOneCandidateAndWholeHops(t *testing.T) {
	l := NewLine(urban, 3*NewLine(urban, 1, 1).Steps()[0].Distance, 1)
	within(t, "the quasi-optimal mean", must(l.QuasiOptimal()).Mean, l.LowerBound(), 1e-9)
	within(t, "the single path over 300 m", must(NewLine(urban, 300, 1).SinglePath()).Mean, 3/urban(100), 1e-9)
}

func TestQuasiOptimalNetworkOfFigure66(t *testing.T) {
	p := must(NewLine(urban, 270, 3).QuasiOptimal())
	// The figure counts nodes from 1: its node 3 has the candidates vd, 6 and 5.
	for node, want := range map[int][3]int{0: {3, 2, 1}, 1: {6, 5, 4}, 2: {6, 5, 4}} {
		var got [3]int
		for i, c := range p.Table.Routes[node].Candidates {
			got[i] = int(c.Node)
		}
		if got != want {
			t.Errorf("node %d has the candidates %v, want %v", node, got, want)
		}
	}
}

func TestNodeCountsOfFigure613(t *testing.T) {
	l := NewLine(topology.NS2(3.3, 6).Delivery, 300, 10)
	within(t, "the nodes at d₁/4", float64(len(must(l.Spaced(4)).Positions)), 27, 0)
	within(t, "the nodes at d₁/2", float64(len(must(l.Spaced(2)).Positions)), 15, 0)
	// Some sums of distances lie millimetres apart, so the count depends on precision.
	centimetres := map[int]bool{}
	for _, x := range must(l.QuasiOptimal()).Positions {
		centimetres[int(100*x+0.5)] = true
	}
	within(t, "the quasi-optimal nodes", float64(len(centimetres)), 665, 6)
}

func TestHugePlacementIsRefused(t *testing.T) {
	l := NewLine(urban, 1e8, 10)
	_, quasi := l.QuasiOptimal()
	_, spaced := l.Spaced(2)
	if _, single := l.SinglePath(); !errors.Is(quasi, ErrTooManyNodes) || !errors.Is(spaced, ErrTooManyNodes) || !errors.Is(single, ErrTooManyNodes) {
		t.Errorf("the errors are %v, %v and %v", quasi, spaced, single)
	}
}
