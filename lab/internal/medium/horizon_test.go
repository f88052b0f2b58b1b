package medium

import (
	"math/rand/v2"
	"testing"

	"github.com/soarmesh/soarmesh/lab/internal/topology"
	"github.com/soarmesh/soarmesh/mesh"
)

type horizonListener func(now mesh.Time)

func (l horizonListener) Aired(now mesh.Time, _ *Attempt[int])                   { l(now) }
func (l horizonListener) Done(now mesh.Time, _ Station, _ Frame[int], _ Outcome) { l(now) }

func TestWaitingForTheHorizonMissesNothing(t *testing.T) {
	chain, err := topology.Load("chain:hops=6")
	if err != nil {
		t.Fatal(err)
	}
	var woke mesh.Time
	m := New(chain, Options{}, horizonListener(func(now mesh.Time) {
		if now != woke {
			t.Fatalf("woke at %s for an event of %s", woke, now)
		}
	}))
	rng := rand.New(rand.NewPCG(1, 1))
	for range 500 {
		to := Station(rng.IntN(m.Stations()+1) - 1)
		if from := Station(rng.IntN(m.Stations())); from != to {
			m.Submit(0, from, Frame[int]{To: to, Size: 30 + rng.IntN(1400), Rate: mesh.Rate6})
		}
	}
	for woke = m.Horizon(); woke != mesh.Never; woke = m.Horizon() {
		m.Advance(woke)
	}
	for s := range Station(m.Stations()) {
		if m.Queued(s) > 0 {
			t.Errorf("station %d was left with frames", s)
		}
	}
}

func (l horizonListener) Heard(now mesh.Time, _ Station, _ Frame[int], _ Reception) { l(now) }
func (horizonListener) Freed(int)                                                   {}
