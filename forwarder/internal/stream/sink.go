package stream

import (
	"cmp"
	"slices"
	"time"

	"github.com/soarmesh/soarmesh/forwarder"
	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/ratecontrol"
)

// A parcel waits behind a gap for the longer of a fixed time and so many frames.
const (
	leastWait  = 200 * time.Millisecond
	waitFrames = 100
	maxWaiting = 128
)

// sink puts an ordered stream back in order at its destination.
type sink struct {
	next Seq
	// waiting is sorted by seq.
	waiting []waiting
}

type waiting struct {
	seq    Seq
	buffer *ratecontrol.Packet
	until  mesh.Time
}

func (s *sink) deadline() mesh.Time {
	deadline := mesh.Never
	for _, w := range s.waiting {
		deadline = min(deadline, w.until)
	}
	return deadline
}

// Arrive takes a parcel at its destination, and reports whether it is new.
func (t *Table[S, H]) Arrive(now mesh.Time, f *Flow[S, H], from *forwarder.Heard, s Seq, payload Payload) bool {
	if !f.Seen.Add(s) {
		f.Duplicate(from, payload)
		return false
	}
	// An earlier start of this node may have delivered it.
	if f.Boot != forwarder.TagBoot(t.env.Boot) {
		f.Status.Dropped += payload.Count()
		return true
	}
	f.Status.Received += payload.Count()
	if f.Number&ordered == 0 || s <= f.sink.next || !t.await(now, f, from.Rate, s, payload) {
		if t.deliver(now, payload); s == f.sink.next {
			f.sink.next++
		}
	}
	t.deliverDue(now, f)
	return true
}

// await reports whether there was room to hold a parcel back.
func (t *Table[S, H]) await(now mesh.Time, f *Flow[S, H], rate mesh.Rate, s Seq, payload Payload) bool {
	if t.buffers >= MaxBuffers {
		return false
	}
	buffer := t.env.Pool.Copy(payload)
	if buffer == nil {
		return false
	}
	t.buffers++
	at, _ := slices.BinarySearchFunc(f.sink.waiting, s, func(w waiting, s Seq) int { return cmp.Compare(w.seq, s) })
	until := now.Add(max(leastWait, waitFrames*forwarder.FrameCost(rate)))
	f.sink.waiting = slices.Insert(f.sink.waiting, at, waiting{s, buffer, until})
	t.wake(now, f)
	return true
}

// deliverDue hands over what no gap holds back, and skips the gaps that have had their time.
func (t *Table[S, H]) deliverDue(now mesh.Time, f *Flow[S, H]) {
	s := &f.sink
	for len(s.waiting) > 0 && (s.waiting[0].seq <= s.next || len(s.waiting) > maxWaiting || now >= s.deadline()) {
		w := s.waiting[0]
		s.waiting, s.next = slices.Delete(s.waiting, 0, 1), w.seq+1
		t.deliver(now, w.buffer.Data)
		t.env.Pool.Free(w.buffer)
		t.buffers--
	}
}

func (t *Table[S, H]) deliver(now mesh.Time, payload Payload) {
	for packet := range payload.Packets() {
		t.env.Node.Deliver(now, packet)
	}
}
