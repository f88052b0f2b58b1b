package stream

import (
	"slices"

	"github.com/soarmesh/soarmesh/forwarder"
	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/ratecontrol"
	"github.com/soarmesh/soarmesh/wire"
)

const (
	// MaxHeld bounds the parcels of one stream at a relay.
	MaxHeld = 32
	// MaxBuffers bounds those of all other sources at one node.
	MaxBuffers = 512
)

// Parcel is what a protocol forwards as one packet: one of the host's, or several
// small ones.
type Parcel[H any] struct {
	Seq Seq
	// Tries counts this node's transmissions of it.
	Tries int
	State H

	// buffer is nil if the parcel is empty.
	buffer *ratecontrol.Packet
	since  mesh.Time
	// It is in a card from Carry until LeftCard.
	inCard bool
	iface  mesh.Iface
	rate   mesh.Rate
	frame  wire.Counter
}

// Payload returns the parcel's packets.
func (p *Parcel[H]) Payload() Payload {
	if p.buffer == nil {
		return nil
	}
	return p.buffer.Data
}

// InCard reports whether a card has yet to send the parcel.
func (p *Parcel[H]) InCard() bool { return p.inCard }

// Holding returns one of the Held, or nil.
func (f *Flow[S, H]) Holding(s Seq) *Parcel[H] {
	for _, p := range f.Held {
		if p.Seq == s {
			return p
		}
	}
	return nil
}

// Unanswered returns how many of the Held have been sent.
func (f *Flow[S, H]) Unanswered() (n int) {
	for _, p := range f.Held {
		n += min(p.Tries, 1)
	}
	return n
}

// Take makes a relay's copy of a parcel. It returns nil if the node has no room for
// it, or an MTU too small to send it on.
func (t *Table[S, H]) Take(now mesh.Time, f *Flow[S, H], s Seq, payload Payload) *Parcel[H] {
	if len(f.Held) >= MaxHeld || t.buffers >= MaxBuffers || len(payload) > t.env.MTU+lengthSize {
		return nil
	}
	buffer := t.env.Pool.Copy(payload)
	if buffer == nil {
		return nil
	}
	t.buffers++
	f.Status.Received += payload.Count()
	return t.hold(now, f, s, buffer)
}

func (t *Table[S, H]) hold(now mesh.Time, f *Flow[S, H], s Seq, buffer *ratecontrol.Packet) (p *Parcel[H]) {
	if last := len(t.spare) - 1; last >= 0 {
		p, t.spare = t.spare[last], t.spare[:last]
	} else {
		p = new(Parcel[H])
	}
	*p = Parcel[H]{Seq: s, buffer: buffer, since: now}
	f.Held = append(f.Held, p)
	t.wake(now, f)
	return p
}

// Release lets go of a parcel that another node answers for.
func (t *Table[S, H]) Release(f *Flow[S, H], p *Parcel[H]) {
	i := slices.Index(f.Held, p)
	f.Held = slices.Delete(f.Held, i, i+1)
	if f.origin == nil {
		t.buffers--
	}
	t.env.Pool.Free(p.buffer)
	p.buffer, t.spare = nil, append(t.spare, p)
}

// GiveUp counts a parcel as lost, and releases it.
func (t *Table[S, H]) GiveUp(f *Flow[S, H], p *Parcel[H], cause forwarder.Drop) {
	n := p.Payload().Count()
	f.Status.Dropped += n
	t.env.Node.Dropped(cause, int(n))
	t.Release(f, p)
}

// Duplicate counts a copy that need not have been sent.
func (f *Flow[S, H]) Duplicate(from *forwarder.Heard, payload Payload) {
	for packet := range payload.Packets() {
		f.Status.Duplicates++
		from.DuplicateBytes += len(packet)
	}
}

// Carry puts a parcel in an empty frame, behind the protocol's header, and sends
// its flow to the back of the Active.
func (t *Table[S, H]) Carry(b *wire.Builder, kind wire.Type, header []byte, f *Flow[S, H], p *Parcel[H]) {
	payload, use, count := p.Payload(), wire.UseRetransmission, &f.Status.Retransmitted
	if p.Tries == 0 {
		use, count = wire.UseData, &f.Status.Sent
		f.Seen.Add(p.Seq)
		if f.origin == nil {
			for packet := range payload.Packets() {
				t.env.Node.Relaying(packet)
			}
		}
	}
	if len(payload) == 0 {
		b.Add(kind, wire.UseAck, header)
	} else if b.Add(kind, wire.UseHeader, append(header, payload...)) {
		for packet := range payload.Packets() {
			b.Carried(use, len(packet))
			*count++
		}
	}
	p.Tries++
	p.inCard, p.iface, p.rate, p.frame = true, b.Iface, b.Rate, b.Counter
	i := slices.Index(t.active, f)
	t.active = append(slices.Delete(t.active, i, i+1), f)
}

// LeftCard returns the parcel that a frame carried, if it is still held.
func (t *Table[S, H]) LeftCard(now mesh.Time, frame forwarder.SentFrame) (*Flow[S, H], *Parcel[H]) {
	for _, f := range t.active {
		for _, p := range f.Held {
			if p.inCard && p.iface == frame.Iface && p.frame == frame.Counter {
				p.inCard = false
				t.rest(now, f, p.rate, frame.Waited)
				return f, p
			}
		}
	}
	return nil, nil
}
