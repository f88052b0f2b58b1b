package perpacket

import (
	"slices"

	"github.com/soarmesh/soarmesh/forwarder"
	"github.com/soarmesh/soarmesh/forwarder/internal/hop"
	"github.com/soarmesh/soarmesh/internal/flow"
	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/ratecontrol"
)

const (
	// MaxHeld bounds the packets of one flow at a relay.
	MaxHeld = 32
	// maxRelayed bounds those of all other sources at one node.
	maxRelayed = 512
)

// Held is a packet that this node answers for. Several small ones of the host's travel as one.
type Held[H any] struct {
	Seq      flow.Seq
	HopsLeft uint8
	// Tries counts this node's transmissions of it, and Due is when it may have the next.
	Tries int
	Due   mesh.Time
	State H

	// buffer is nil if the packet is empty.
	buffer *ratecontrol.Packet
	since  mesh.Time
	// It is in a card from Carry until LeftCard.
	inCard bool
	frame  hop.Frame
	rate   mesh.Rate
}

// Payload returns the host's packets.
func (h *Held[H]) Payload() Payload {
	if h.buffer == nil {
		return nil
	}
	return h.buffer.Data
}

// Holding returns one of the Held, or nil.
func (f *Flow[S, H]) Holding(s flow.Seq) *Held[H] {
	for _, h := range f.Held {
		if h.Seq == s {
			return h
		}
	}
	return nil
}

// Take makes a relay's copy of a packet. It returns nil if the node has no room for
// it, or an MTU too small to send it on.
func (t *Table[S, H]) Take(now mesh.Time, f *Flow[S, H], s flow.Seq, payload Payload) *Held[H] {
	if len(f.Held) >= MaxHeld || t.relayed >= maxRelayed || len(payload) > t.env.MTU+lengthSize {
		return nil
	}
	buffer := t.env.Pool.Copy(payload)
	if buffer == nil {
		return nil
	}
	t.relayed++
	f.Status.Received += uint64(f.Count(payload))
	return t.hold(now, f, s, buffer)
}

// admit takes the next packets off a source's queue, or returns nil.
func (t *Table[S, H]) admit(now mesh.Time, f *Flow[S, H]) *Held[H] {
	buffer := f.Pop(now, t.env.MTU)
	if buffer == nil {
		return nil
	}
	t.scratch = append(t.scratch[:0], buffer.Data...)
	buffer.Data = appendPacket(buffer.Data[:0], t.scratch)
	for len(buffer.Data) < sharedSize {
		next := f.Pop(now, sharedSize-len(buffer.Data))
		if next == nil {
			break
		}
		buffer.Data = appendPacket(buffer.Data, next.Data)
		t.env.Pool.Free(next)
	}
	return t.hold(now, f, f.Number(), buffer)
}

// SendEmpty sends a packet with no payload, if there is room.
func (t *Table[S, H]) SendEmpty(now mesh.Time, to mesh.NodeID) {
	if f := t.Own(now, flow.Lane{To: to}); f != nil && len(f.Held) < MaxHeld {
		t.hold(now, f, f.Number(), nil)
	}
}

func (t *Table[S, H]) hold(now mesh.Time, f *Flow[S, H], s flow.Seq, buffer *ratecontrol.Packet) (h *Held[H]) {
	if last := len(t.spare) - 1; last >= 0 {
		h, t.spare = t.spare[last], t.spare[:last]
	} else {
		h = new(Held[H])
	}
	*h = Held[H]{Seq: s, HopsLeft: MaxHops, buffer: buffer, since: now}
	f.Held = append(f.Held, h)
	t.Wake(now, f)
	return h
}

// Release lets go of a packet that another node answers for.
func (t *Table[S, H]) Release(f *Flow[S, H], h *Held[H]) {
	i := slices.Index(f.Held, h)
	f.Held = slices.Delete(f.Held, i, i+1)
	if f.Source != t.env.ID {
		t.relayed--
	}
	t.env.Pool.Free(h.buffer)
	h.buffer, t.spare = nil, append(t.spare, h)
}

func (t *Table[S, H]) giveUp(f *Flow[S, H], h *Held[H], cause forwarder.Drop) {
	f.Drop(cause, f.Count(h.Payload()))
	t.Release(f, h)
}

// Discard drops all of a flow's packets, for want of a route.
func (t *Table[S, H]) Discard(f *Flow[S, H]) {
	for len(f.Held) > 0 {
		t.giveUp(f, f.Held[0], forwarder.DropNoRoute)
	}
	f.Clear()
}
