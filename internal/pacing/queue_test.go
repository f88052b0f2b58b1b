package pacing

import (
	"slices"
	"testing"
	"time"

	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/wire"
)

const charge = 2304

func millisecond(n int) mesh.Time { return mesh.Time(time.Duration(n) * time.Millisecond) }

func queueOf(frames int) *Queue {
	q := new(Queue)
	for i := range wire.Counter(frames) {
		q.AddUnicast(millisecond(1), Written{Counter: i, Rate: mesh.MCS(0), Size: 1500, Charge: charge})
	}
	return q
}

func wantReleased(t *testing.T, q *Queue, now mesh.Time, want ...Verdict) {
	t.Helper()
	var got []Verdict
	for v, ok := q.Release(now); ok; v, ok = q.Release(now) {
		got = append(got, v)
	}
	if !slices.Equal(got, want) {
		t.Errorf("at %v released %v, want %v", now, got, want)
	}
}

func TestAFrameDroppedWithNoVerdictTakesNoOthersVerdict(t *testing.T) {
	q := queueOf(3)
	q.Status(millisecond(5), 1, true)
	q.UnicastBacklog(millisecond(5), charge) // Frame 2 was dropped.
	wantReleased(t, q, millisecond(5), Verdict{1, 1, true})
	q.Status(millisecond(9), 0, false)
	q.UnicastBacklog(millisecond(9), 0)
	wantReleased(t, q, millisecond(9), Verdict{0, 1, false}, Verdict{Counter: 2})
}

func TestWithoutVerdictsTheBacklogTells(t *testing.T) {
	q := queueOf(3)
	q.UnicastBacklog(millisecond(5), charge+1)
	wantReleased(t, q, millisecond(5), Verdict{Counter: 0}, Verdict{Counter: 1})
	wantReleased(t, q, q.Deadline()-1)
	wantReleased(t, q, millisecond(1).Add(queueTimeout), Verdict{Counter: 2})
}

func TestADriverThatLetsGoAtOnceIsPaced(t *testing.T) {
	q := queueOf(3)
	q.UnicastBacklog(millisecond(1), 0)
	wantReleased(t, q, millisecond(1))
	wantReleased(t, q, millisecond(2), Verdict{Counter: 0}, Verdict{Counter: 1})
}

func TestABroadcastLeavesWithItsCharge(t *testing.T) {
	var q Queue
	var c Card
	for i, charge := range []int{charge, 768} {
		q.AddBroadcast(millisecond(1), &c, Written{Counter: wire.Counter(i), Rate: mesh.Rate54, Size: 100, Charge: charge})
	}
	if q.BroadcastBacklog(millisecond(2), &c, 768); !c.Release(millisecond(2)) || c.Release(millisecond(2)) {
		t.Error("want the first frame released, and not the second")
	}
}
