package stream

import (
	"time"

	"github.com/soarmesh/soarmesh/forwarder"
	"github.com/soarmesh/soarmesh/internal/ip"
	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/ratecontrol"
)

const (
	// A source renews an idle stream long before the others forget it.
	idleRenewal = 20 * time.Second
	// It renews a busy one too, so that numbers never wrap, and a window that a false
	// number has pushed ahead does not refuse the stream for ever.
	busyRenewal = 10 * time.Minute
	maxQueueing = 5 * time.Second
)

// lane is the traffic that shares a stream. Only TCP waits for order, so nothing
// else waits for TCP.
type lane struct {
	to  mesh.NodeID
	tcp bool
}

// origin is a flow's state at its source.
type origin struct {
	lane       lane
	queue      *ratecontrol.FairQueue
	next       Seq
	dropped    uint64
	begun, fed mesh.Time
}

// Queued returns how many of the host's packets wait to be admitted.
func (f *Flow[S, H]) Queued() int {
	if f.origin == nil {
		return 0
	}
	return f.origin.queue.Len()
}

// Send queues a host's packet and returns its flow, or drops it and returns nil.
func (t *Table[S, H]) Send(now mesh.Time, to mesh.NodeID, packet *ratecontrol.Packet) *Flow[S, H] {
	f := t.originate(now, lane{to, ip.Protocol(packet.Transport) == ip.TCP})
	if f == nil {
		t.env.Pool.Free(packet)
		t.env.Node.Dropped(forwarder.DropFull, 1)
		return nil
	}
	f.origin.queue.Push(now, packet)
	t.countDrops(f, forwarder.DropQueue)
	return f
}

func (t *Table[S, H]) originate(now mesh.Time, l lane) *Flow[S, H] {
	ends, last := Ends{Source: t.env.ID, Destination: l.to}, t.byLane[l]
	g := t.env.Links.Graph()
	if i, ok := g.Index(l.to); ok {
		ends.Boot = forwarder.TagBoot(g.Node(i).Boot)
	}
	f := last
	if f == nil || f.Ends != ends || now.Sub(f.origin.fed) > idleRenewal || now.Sub(f.origin.begun) > busyRenewal {
		if f = t.add(now, t.newNumber(l), ends); f == nil {
			return nil
		}
		f.origin, t.byLane[l] = &origin{lane: l, queue: ratecontrol.NewFairQueue(t.env.Pool), begun: now}, f
		if last != nil {
			f.origin.queue, last.origin.queue = last.origin.queue, f.origin.queue
			f.origin.dropped, last.origin.dropped = last.origin.dropped, 0
		}
	}
	f.origin.fed = now
	t.wake(now, f)
	return f
}

func (t *Table[S, H]) newNumber(l lane) Number {
	n := Number(t.env.Rand.Uint32()) &^ ordered
	if l.tcp {
		n |= ordered
	}
	for t.byNumber[n] != nil {
		n += 2 * ordered
	}
	return n
}

func (t *Table[S, H]) countDrops(f *Flow[S, H], cause forwarder.Drop) {
	if n := f.origin.queue.Dropped() - f.origin.dropped; n > 0 {
		f.origin.dropped += n
		f.Status.Dropped += n
		t.env.Node.Dropped(cause, int(n))
	}
}

// Discard drops all that a flow holds, for want of a route.
func (t *Table[S, H]) Discard(f *Flow[S, H]) {
	for len(f.Held) > 0 {
		t.GiveUp(f, f.Held[0], forwarder.DropNoRoute)
	}
	if f.origin != nil {
		f.origin.queue.Clear()
		t.countDrops(f, forwarder.DropNoRoute)
	}
}

// Admit makes the next parcel of a flow's queue, or returns nil.
func (t *Table[S, H]) Admit(now mesh.Time, f *Flow[S, H]) *Parcel[H] {
	if f.Queued() == 0 {
		return nil
	}
	defer t.countDrops(f, forwarder.DropQueue)
	buffer := f.origin.queue.Pop(now, t.env.MTU)
	if buffer == nil {
		return nil
	}
	t.scratch = append(t.scratch[:0], buffer.Data...)
	buffer.Data = appendPacket(buffer.Data[:0], t.scratch)
	for room := sharedSize - len(buffer.Data); room > 0; room = sharedSize - len(buffer.Data) {
		next := f.origin.queue.Pop(now, room)
		if next == nil {
			break
		}
		buffer.Data = appendPacket(buffer.Data, next.Data)
		t.env.Pool.Free(next)
	}
	return t.number(now, f, buffer)
}

// AdmitEmpty makes a parcel with no packet, or returns nil.
func (t *Table[S, H]) AdmitEmpty(now mesh.Time, to mesh.NodeID) *Parcel[H] {
	f := t.originate(now, lane{to: to})
	if f == nil || len(f.Held) >= MaxHeld {
		return nil
	}
	return t.number(now, f, nil)
}

func (t *Table[S, H]) number(now mesh.Time, f *Flow[S, H], buffer *ratecontrol.Packet) *Parcel[H] {
	f.origin.next++
	return t.hold(now, f, f.origin.next-1, buffer)
}
