package flow

import (
	"time"

	"github.com/soarmesh/soarmesh/forwarder"
	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/ratecontrol"
)

const (
	// A source renews an idle flow long before the others forget it, and a busy one long
	// before its numbers wrap: else a packet could arrive twice.
	idleRenewal     = 20 * time.Second
	lastSeq     Seq = 1<<31 - 1<<16
	// A queue whose newest packet has waited this long is going nowhere.
	maxQueueing = 5 * time.Second
)

// Send queues a host's packet and returns its flow, or drops it and returns nil.
func (t *Table[F]) Send(now mesh.Time, l Lane, packet *ratecontrol.Packet) (none F) {
	own := t.Own(now, l)
	if own == none {
		t.env.Pool.Free(packet)
		t.env.Node.Dropped(forwarder.DropFull, 1)
		return none
	}
	f := own.flow()
	if f.Queued() == 0 {
		f.QueuedSince = now
	}
	defer f.countDrops(forwarder.DropQueue, f.Queue.Dropped())
	f.Queue.Push(now, packet)
	t.Wake(now, own)
	return own
}

// Own returns this node's flow in a lane, or nil if there is no room for it. A flow
// that takes the place of another takes over its queue.
func (t *Table[F]) Own(now mesh.Time, l Lane) (none F) {
	own, known := t.byLane[l]
	if !known || t.needsRenewal(now, own.flow()) {
		if !t.makeRoom(now, forwarder.Source) {
			return none
		}
		ends := Ends{Source: t.env.ID, Destination: l.To, Group: l.Group}
		ends.Boot, _ = t.bootOf(l.To)
		f := Flow{ID: t.newID(l), Ends: ends, Lane: l, Queue: ratecontrol.NewFairQueue(t.env.Pool)}
		if known {
			last := own.flow()
			f.Queue, f.QueuedSince, last.Queue = last.Queue, last.QueuedSince, nil
		}
		own = t.insert(now, f, forwarder.Source)
		if t.byLane[l] = own; f.Queued() > 0 {
			t.Wake(now, own)
		}
	}
	own.flow().Used, own.flow().fed = now, now
	return own
}

func (t *Table[F]) needsRenewal(now mesh.Time, f *Flow) bool {
	aged := t.options.MaxAge > 0 && now.Sub(f.begun) > t.options.MaxAge
	return !t.multicast && (aged || f.Outdated() || now.Sub(f.fed) > idleRenewal || f.Next > lastSeq)
}

// Outdated reports whether the destination has restarted since the flow began.
func (f *Flow) Outdated() bool {
	boot, known := f.shared.bootOf(f.Destination)
	return known && boot != f.Boot
}

func (s *shared) bootOf(id mesh.NodeID) (_ forwarder.BootTag, known bool) {
	g := s.env.Links.Graph()
	if i, ok := g.Index(id); ok {
		return forwarder.TagBoot(g.Node(i).Boot), true
	}
	return 0, false
}

func (t *Table[F]) newID(l Lane) ID {
	id := ID(t.env.Rand.Uint32()) &^ 1
	if l.Kind == TCP {
		id |= 1
	}
	for _, taken := t.byID[id]; taken; _, taken = t.byID[id] {
		id += 2
	}
	return id
}

// Queued returns how many of the host's packets wait in the queue.
func (f *Flow) Queued() int {
	if f.Queue == nil {
		return 0
	}
	return f.Queue.Len()
}

// Pop returns the next queued packet, or nil if there is none or it is longer than room.
func (f *Flow) Pop(now mesh.Time, room int) *ratecontrol.Packet {
	if f.Queue == nil {
		return nil
	}
	defer f.countDrops(forwarder.DropQueue, f.Queue.Dropped())
	return f.Queue.Pop(now, room)
}

// Clear drops the queued packets, for want of a route.
func (f *Flow) Clear() {
	if f.Queued() > 0 {
		defer f.countDrops(forwarder.DropNoRoute, f.Queue.Dropped())
		f.Queue.Clear()
	}
}

func (f *Flow) countDrops(cause forwarder.Drop, before uint64) {
	f.Drop(cause, int(f.Queue.Dropped()-before))
}
