package receipt

import (
	"testing"
	"time"

	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/wire"
)

const (
	rate = mesh.Rate6
	ms   = time.Millisecond
	data = wire.Type(64)
)

// end is a node with a Book, on a clock that all share.
type end struct {
	*Book
	id mesh.NodeID
}

func newEnd(id mesh.NodeID) *end { return &end{New(id, 0, nil), id} }

// send returns when a frame with traffic, written now, reaches the other after a delay.
func (e *end) send(t testing.TB, now mesh.Time, to *end, delay time.Duration) mesh.Time {
	var b wire.Builder
	b.Reset(0, e.next, wire.MaxFrame)
	b.Add(data, wire.UseData, []byte{1})
	e.AddTo(now, &b, false)
	airtime := rate.Airtime(b.Size())
	e.Sent(now, b.Counter, airtime, false)
	e.Left(now.Add(airtime), b.Counter)
	now = now.Add(airtime + delay)
	if to != nil {
		if err := to.Heard(now, &wire.Header{Sender: e.id, Counter: b.Counter}, wire.Reception{Rate: rate}, b.Body()); err != nil {
			t.Fatal(err)
		}
	}
	return now
}

func TestTurnaroundIsLearntHoweverLongTheNeighbourWaitsToAnswer(t *testing.T) {
	for _, delay := range []time.Duration{20 * time.Microsecond, ms, 150 * ms} {
		a, b, now := newEnd(1), newEnd(2), mesh.Time(time.Hour)
		if got := a.Turnaround(2); got != assumedTurnaround {
			t.Errorf("before any receipt: %v", got)
		}
		now = a.send(t, now, b, delay)
		b.send(t, now.Add(37*ms), a, delay)
		if got := a.Turnaround(2); (got - 2*delay).Abs() > heldUnit {
			t.Errorf("with %v each way: %v", delay, got)
		}
	}
}

func TestABusyChannelDoesNotLengthenTheTurnaround(t *testing.T) {
	a, b, now := newEnd(1), newEnd(2), mesh.Time(time.Hour)
	for i := range 12 {
		now = a.send(t, now.Add(interval), b, ms+time.Duration(i%4)*5*ms)
		now = b.send(t, now, a, ms)
	}
	if got := a.Turnaround(2); got < 2*ms || got > 3*ms {
		t.Errorf("got %v", got)
	}
}

func TestAReceiptSaysWhichFramesWereMissed(t *testing.T) {
	a, b := newEnd(1), newEnd(2)
	heard := a.send(t, mesh.Time(time.Hour), b, 0)
	lost := a.send(t, heard.Add(ms), nil, 0)
	late := a.send(t, heard.Add(9*ms), nil, 0)
	now := b.send(t, heard.Add(10*ms), a, 0)
	missed, ok := a.MissedBefore(now, 2)
	if !ok || missed < lost || missed >= late || !a.Confirmed(2, 0) || a.Confirmed(2, 1) {
		t.Errorf("missed up to %v after the frame that was heard (%v)", missed.Sub(heard), ok)
	}
	if _, ok := a.MissedBefore(b.send(t, now, a, 0), 2); ok {
		t.Error("a frame with no receipt speaks of the last one")
	}
}

func TestManyNeighboursFillNeitherTheBookNorTheFrame(t *testing.T) {
	a, now := newEnd(1), mesh.Time(time.Hour)
	for id := range mesh.NodeID(10 * maxPeers) {
		now = newEnd(id+2).send(t, now, a, 0)
	}
	var b wire.Builder
	b.Reset(0, 0, wire.MaxFrame)
	if a.AddTo(now, &b, false); len(a.peers) != maxPeers || len(b.Body()) != MaxSize {
		t.Errorf("%d neighbours, and %d bytes of receipts", len(a.peers), len(b.Body()))
	}
}

func FuzzReceipts(f *testing.F) {
	f.Add(receipt{tag: mesh.NodeID(1).Tag(), held: ms, margin: 20}.append([]byte{byte(Type), 0, size}), int8(-70))
	f.Fuzz(func(t *testing.T, body []byte, signal int8) {
		a := newEnd(1)
		now := a.send(t, mesh.Time(time.Hour), nil, 10*ms)
		_ = a.Heard(now, &wire.Header{Sender: 2}, wire.Reception{Rate: rate, Signal: wire.Signal(signal)}, body)
		if got := a.Turnaround(2); got < 0 || got > 10*ms || a.Confirmed(2, 1) {
			t.Errorf("a turnaround of %v, or a receipt for a frame that was never sent", got)
		}
	})
}
