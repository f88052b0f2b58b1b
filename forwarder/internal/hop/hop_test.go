package hop

import (
	"bytes"
	"slices"
	"testing"

	"github.com/soarmesh/soarmesh/internal/protocoltest"
	"github.com/soarmesh/soarmesh/linkstate"
	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/wire"
)

func TestAnAckTakesASurerRateAndAStrangerTheControlRate(t *testing.T) {
	n := protocoltest.New(linkstate.NewGraph([]linkstate.Node{{ID: 1}, {ID: 2}}, []linkstate.Link{
		{From: 0, To: 1, Rate: mesh.Rate12, Delivery: 0.9}, {From: 0, To: 1, Rate: mesh.Rate54, Delivery: 0.6},
	}), 1)
	cost := func(l linkstate.Link) float64 { return AckCost(l, 60) }
	for to, want := range map[mesh.NodeID]Way{2: {0, mesh.Rate12, 0.9}, 3: {1, protocoltest.Rate, 0}} {
		if got := WayTo(n.Env, to, 1, cost); got != want {
			t.Errorf("to %v: got %+v, want %+v", to, got, want)
		}
	}
}

func TestTriesMeetTheLossWithinTheirBounds(t *testing.T) {
	for success, want := range map[float64]int{0.5: 10, 0.99: 3, 1: 3, 0.01: 60, 0: 60} {
		if got := Tries(success, 1e-3, 3, 60); got != want {
			t.Errorf("%d tries at %v, want %d", got, success, want)
		}
	}
}

func TestPruneKeepsWhatSavesItsShare(t *testing.T) {
	savings := []float64{30, 0.5, 5}
	cost := func(listed []float64) float64 {
		total := 100.0
		for _, saved := range listed {
			total -= saved
		}
		return total
	}
	for share, want := range map[float64][]float64{0: {30, 0.5, 5}, 0.01: {30, 5}, 9: {30}} {
		if got := Prune(savings, share, cost); !slices.Equal(got, want) {
			t.Errorf("at %v: got %v, want %v", share, got, want)
		}
	}
}

func FuzzReadList(f *testing.F) {
	f.Add([]byte{2, 0, 1, 0, 2}, uint8(2))
	f.Add([]byte{2, 0, 1, 0, 1}, uint8(2))
	f.Add([]byte{2, 0, 1, 0, 2}, uint8(1))
	f.Fuzz(func(t *testing.T, b []byte, most uint8) {
		r := wire.NewReader(b)
		l, err := ReadList(&r, int(most))
		distinct := len(slices.Compact(slices.Sorted(slices.Values(l.Tags()))))
		if err == nil && (!bytes.HasPrefix(b, l.Append(nil)) || l.Len() > int(most) || distinct != l.Len()) {
			t.Errorf("read as %v", l.Tags())
		}
	})
}
