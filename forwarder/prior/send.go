package prior

import (
	"time"

	"github.com/soarmesh/soarmesh/forwarder"
	"github.com/soarmesh/soarmesh/forwarder/internal/stream"
	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/wire"
)

const (
	// dataOverhead is what a frame adds to a parcel.
	dataOverhead = wire.Overhead + wire.MessageOverhead + 28
	// window bounds a stream's parcels that wait for an ACK at one node.
	window = 8
	// After each triesPerHop tries a node claims to be a hop farther, so that more
	// neighbours may help.
	triesPerHop = 5
)

// Fill implements forwarder.Protocol. Data goes only into an empty card, so that it
// can be cancelled for as long as possible.
func (p *protocol) Fill(now mesh.Time, b *wire.Builder) {
	p.addAcks(now, b)
	if p.addRequests(now, b); !b.Empty() || p.env.Node.InCard(b.Iface) > 0 {
		return
	}
	for _, f := range p.streams.Active() {
		e := p.distances.entries[f.Destination]
		if e == nil || len(f.Held)+f.Queued() == 0 || now < f.Rests {
			continue
		}
		if iface, rate := p.reach(e.forwarder); iface == b.Iface {
			if h := p.next(now, f); h != nil {
				b.Rate = rate
				p.transmit(now, b, f, h, e)
				return
			}
		}
	}
}

// next returns the oldest parcel that may be sent now, or nil.
func (p *protocol) next(now mesh.Time, f *flow) *parcel {
	open := p.Retries == 0 || f.Unanswered() < window
	for _, h := range f.Held {
		switch {
		case h.InCard() || now < h.State.due:
		case h.Tries > p.Retries:
			p.unanswered(f, h)
			return p.next(now, f)
		case h.Tries > 0 || open:
			return h
		}
	}
	if !open {
		return nil
	}
	h := p.streams.Admit(now, f)
	if h != nil {
		h.State.hopsLeft = stream.MaxHops
	}
	return h
}

// unanswered lets go of a parcel after its last try. With no retries, it was kept only
// to see who forwards it.
func (p *protocol) unanswered(f *flow, h *parcel) {
	if p.Retries > 0 {
		p.streams.GiveUp(f, h, forwarder.DropRetries)
	} else {
		p.streams.Release(f, h)
	}
}

func (p *protocol) transmit(now mesh.Time, b *wire.Builder, f *flow, h *parcel, e *entry) {
	c := &h.State
	switch {
	case h.Tries > 0:
	case f.Source == p.env.ID:
		p.spokeTo(now, f.Destination)
	case c.iface != b.Iface || b.Rate.Mbps() > c.rate.Mbps():
		// The last hop may not overhear this transmission.
		p.oweAck(now, c.iface, ack{f.Header(h.Seq).Nonce, e.distance()})
	}
	c.iface, c.rate, c.claimed = b.Iface, b.Rate, e.distance().plus(distance(min(int(hop)*(h.Tries/triesPerHop), int(far))))
	d := data{Header: f.Header(h.Seq), hopsLeft: c.hopsLeft, toSource: c.toSource, toDestination: c.claimed}
	if p.Prioritized {
		c.named, d.forwarder = e.forwarder.id, e.forwarder.id.Tag()
	}
	p.streams.Carry(b, p.messageType, d.appendHeader(b.Scratch()), f, h)
}

// Sent implements forwarder.Protocol.
func (p *protocol) Sent(now mesh.Time, frame forwarder.SentFrame) {
	// One frame stuck behind a fault must not slow every timer.
	const maxWaited = 20 * time.Millisecond
	p.waited.Sample(min(frame.Waited, maxWaited))
	if f, h := p.streams.LeftCard(now, frame); h != nil {
		c, size := &h.State, dataOverhead+len(h.Payload())
		p.stretch(now, frame.Iface, c.rate.Airtime(size))
		f.State.timeout = p.timeout(c.rate, size)
		c.due = now.Add(f.State.timeout)
	}
}

// Piggyback implements forwarder.Protocol. An ACK that is due is never left for it.
func (*protocol) Piggyback(mesh.Time, *wire.Builder) {}
