package slotted

import (
	"time"

	"github.com/soarmesh/soarmesh/forwarder"
	"github.com/soarmesh/soarmesh/forwarder/internal/stream"
	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/wire"
)

// window bounds a stream's parcels that wait for an ACK at one node.
const window = 4

// Fill implements forwarder.Protocol. ACKs go in frames of their own, to fit their
// slots, and data only into an empty card, where it delays no ACK that is owed.
func (p *protocol) Fill(now mesh.Time, b *wire.Builder) {
	if p.addAcks(now, b); !b.Empty() || p.env.Node.InCard(b.Iface) > 0 || now < p.radios[b.Iface].reserved {
		return
	}
	for _, f := range p.streams.Active() {
		if len(f.Held)+f.Queued() == 0 || now < f.Rests {
			continue
		}
		if r := p.routeOf(f); r == nil {
			p.streams.Discard(f)
		} else if r.plan.Iface == b.Iface {
			if h := p.next(now, f, r); h != nil {
				p.transmit(b, f, h, r)
				return
			}
		}
	}
}

// next returns the oldest parcel that may be sent now, or nil.
func (p *protocol) next(now mesh.Time, f *flow, r *route) *parcel {
	open := now >= f.State.paused && f.Unanswered() < window
	for i := 0; i < len(f.Held); i++ {
		switch h := f.Held[i]; {
		case h.InCard() || now < h.State.due:
		case h.Tries >= r.tries:
			p.streams.GiveUp(f, h, forwarder.DropRetries)
			return p.next(now, f, r)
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

func (p *protocol) transmit(b *wire.Builder, f *flow, h *parcel, r *route) {
	c := &h.State
	if c.listed, c.slot = r.short, p.slotOn(b.Iface); h.Tries >= r.tries/2 {
		c.listed = r.long // Those who should have answered may be dead.
	}
	d := data{
		Header: f.Header(h.Seq), selector: f.State.selector, hopsLeft: c.hopsLeft, try: uint8(h.Tries + 1),
		slot: c.slot, patience: p.radios[b.Iface].patience(), candidates: c.listed,
	}
	b.Rate = r.plan.Rate
	p.streams.Carry(b, messageType, d.appendHeader(b.Scratch()), f, h)
}

// Sent implements forwarder.Protocol. The slots begin as the frame ends.
func (p *protocol) Sent(now mesh.Time, frame forwarder.SentFrame) {
	_, h := p.streams.LeftCard(now, frame)
	if h == nil {
		return
	}
	c, radio := &h.State, &p.radios[frame.Iface]
	ends := now.Add(time.Duration(c.listed.n) * c.slot)
	radio.reserved, c.due = ends, ends.Add(radio.patience())
	if h.Tries == 1 {
		c.firstSent = now
	}
}

// Piggyback implements forwarder.Protocol. An ACK that is due is never left for it.
func (*protocol) Piggyback(mesh.Time, *wire.Builder) {}
