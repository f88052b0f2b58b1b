package slotted

import (
	"time"

	"github.com/soarmesh/soarmesh/forwarder"
	"github.com/soarmesh/soarmesh/forwarder/internal/hop"
	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/wire"
)

// window bounds a flow's packets that wait for an ACK at one node.
const window = 4

// Fill implements forwarder.Protocol. ACKs go in frames of their own, to fit their slots.
func (p *protocol) Fill(now mesh.Time, b *wire.Builder) {
	p.addAcks(now, b)
	for _, f := range p.flows.Active() {
		if now < p.radios[b.Iface].reserved || !p.flows.MaySend(now, b, f) {
			continue
		}
		open := window
		if now < f.State.paused {
			open = 0
		}
		if r := p.routeOf(f); r == nil {
			p.flows.Discard(f)
		} else if r.plan.Iface == b.Iface && hop.Clear(p.env, b.Iface, hop.Next(r.view)) {
			if h := p.flows.Next(now, f, r.tries, open); h != nil {
				p.transmit(b, f, h, r)
				return
			}
		}
	}
}

func (p *protocol) transmit(b *wire.Builder, f *flowState, h *held, r *route) {
	c := &h.State
	if c.listed, c.slot = r.short, p.slotOn(b.Iface); h.Tries >= r.tries/2 {
		c.listed = r.long // Those who should have answered may be dead.
	}
	c.ackWait = p.ackWait(r)
	d := data{
		Header: f.Header(h.Seq), selector: f.State.selector, hopsLeft: h.HopsLeft, try: uint8(h.Tries + 1),
		slot: c.slot, ackWait: min(c.ackWait, maxAckWait), candidates: c.listed,
	}
	b.Rate = r.plan.Rate
	hop.Address(b, hop.Next(r.view))
	p.flows.Carry(b, messageType, d.appendHeader(b.Scratch()), f, h)
}

// Sent implements forwarder.Protocol. The slots begin as the frame ends.
func (p *protocol) Sent(now mesh.Time, frame forwarder.SentFrame) {
	_, h := p.flows.LeftCard(now, frame)
	if h == nil {
		return
	}
	c, radio := &h.State, &p.radios[frame.Iface]
	ends := now.Add(time.Duration(c.listed.Len()) * c.slot)
	radio.reserved, h.Due = ends, ends.Add(c.ackWait)
	if h.Tries == 1 {
		c.firstSent = now
	}
}

// Piggyback implements forwarder.Protocol. An ACK that is due is never left for it.
func (*protocol) Piggyback(mesh.Time, *wire.Builder) {}
