package fanout

import (
	"slices"
	"time"

	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/ratecontrol"
)

// The packets that wait for an earlier one, in one stream and in all.
const (
	streamEarly = 128
	maxEarly    = 512
)

// early is a packet that came before its turn.
type early struct {
	seq    Seq
	packet *ratecontrol.Packet
	due    mesh.Time
}

// order is a member's place in a stream.
type order struct {
	next Seq
	// early is in order of seq.
	early []early
}

// InOrder makes a packet wait up to hold for those before it, so the protocol
// must call Expire when Due. One that comes later still is delivered.
func (t *Table[T]) InOrder(hold time.Duration) { t.hold = hold }

func (t *Table[T]) deliver(now mesh.Time, s *Stream[T], seq Seq, packet []byte) {
	o := &s.order
	ahead := int32(seq - o.next)
	if ahead > 0 && t.hold > 0 {
		if copied := t.env.Pool.Copy(packet); copied != nil {
			at := slices.IndexFunc(o.early, func(e early) bool { return int32(e.seq-seq) > 0 })
			if at < 0 {
				at = len(o.early)
			}
			o.early = slices.Insert(o.early, at, early{seq, copied, now.Add(t.hold)})
			t.early, t.due = t.early+1, min(t.due, now.Add(t.hold))
			if len(o.early) > streamEarly || t.early > maxEarly {
				t.release(now, s, 1)
			}
			return
		}
	}
	t.env.Node.Deliver(now, packet)
	if ahead == 0 {
		o.next++
		t.release(now, s, 0)
	}
}

// release delivers so many early packets, and those that follow on from them.
func (t *Table[T]) release(now mesh.Time, s *Stream[T], forced int) {
	o, n := &s.order, 0
	for ; n < len(o.early) && (n < forced || o.early[n].seq == o.next); n++ {
		t.env.Node.Deliver(now, o.early[n].packet.Data)
		t.env.Pool.Free(o.early[n].packet)
		o.next = o.early[n].seq + 1
	}
	o.early, t.early = slices.Delete(o.early, 0, n), t.early-n
}

// Due returns when Expire will next release a packet.
func (t *Table[T]) Due() mesh.Time { return t.due }

func (t *Table[T]) releaseOverdue(now mesh.Time) {
	t.due = mesh.Never
	for _, s := range t.all {
		forced := 0
		for i, e := range s.order.early {
			if now >= e.due {
				forced = i + 1
			}
		}
		t.release(now, s, forced)
		for _, e := range s.order.early {
			t.due = min(t.due, e.due)
		}
	}
}
