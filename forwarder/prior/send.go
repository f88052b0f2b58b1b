package prior

import (
	"math"
	"time"

	"github.com/soarmesh/soarmesh/forwarder"
	"github.com/soarmesh/soarmesh/forwarder/internal/hop"
	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/wire"
)

const (
	// dataOverhead is what a frame adds to a packet.
	dataOverhead = wire.Overhead + wire.MessageOverhead + 28
	// window bounds a flow's packets that wait for an ACK at one node.
	window = 8
	// After each triesPerHop tries a node claims to be a hop farther, so that more
	// neighbours may help.
	triesPerHop = 5
)

// Fill implements forwarder.Protocol.
func (p *protocol) Fill(now mesh.Time, b *wire.Builder) {
	p.addAcks(now, b)
	p.addRequests(now, b)
	open := window
	if p.Retries == 0 {
		open = math.MaxInt // A packet that has been sent is held only to see who forwards it.
	}
	for _, f := range p.flows.Active() {
		e := p.distances.entries[f.Destination]
		if e == nil || !p.flows.MaySend(now, b, f) {
			continue
		}
		if way := p.wayTo(e.forwarder); way.Iface == b.Iface && hop.Clear(p.env, b.Iface, e.forwarder.id) {
			if h := p.flows.Next(now, f, 1+p.Retries, open); h != nil {
				b.Rate = way.Rate
				p.transmit(now, b, f, h, e)
				return
			}
		}
	}
}

func (p *protocol) transmit(now mesh.Time, b *wire.Builder, f *flowState, h *held, e *entry) {
	c := &h.State
	switch {
	case h.Tries > 0:
	case f.Source == p.env.ID:
		p.spokeTo(now, f.Destination)
	case c.iface != b.Iface || b.Rate.Mbps() > c.rate.Mbps() || b.Rate == mesh.Wired:
		// The last hop may not overhear this transmission.
		p.oweAck(now, neighbor{c.upstream, c.iface}, ack{f.Key(h.Seq), e.distance()})
	}
	c.iface, c.rate, c.claimed = b.Iface, b.Rate, e.distance().plus(distance(min(int(oneHop)*(h.Tries/triesPerHop), int(far))))
	d := data{Header: f.Header(h.Seq), hopsLeft: h.HopsLeft, toSource: c.toSource, toDestination: c.claimed}
	if p.Prioritized {
		c.named, d.forwarder = e.forwarder.id, e.forwarder.id.Tag()
		hop.Address(b, c.named)
	}
	p.flows.Carry(b, p.messageType, d.appendHeader(b.Scratch()), f, h)
}

// Sent implements forwarder.Protocol.
func (p *protocol) Sent(now mesh.Time, frame forwarder.SentFrame) {
	// One frame stuck behind a fault must not slow every timer.
	const maxWaited = 20 * time.Millisecond
	p.waited.Sample(min(frame.Waited, maxWaited))
	if f, h := p.flows.LeftCard(now, frame); h != nil {
		c, size := &h.State, dataOverhead+len(h.Payload())
		p.stretch(now, frame.Iface, c.rate.Airtime(size))
		f.State.timeout = p.timeout(neighbor{c.named, c.iface}, c.rate, size)
		h.Due = now.Add(f.State.timeout)
	}
}

// Piggyback implements forwarder.Protocol. An ACK that is due is never left for it.
func (*protocol) Piggyback(mesh.Time, *wire.Builder) {}

func (p *protocol) addAcks(now mesh.Time, b *wire.Builder) {
	p.owed.Send(now, b, p.env.Links.ControlRate(b.Iface), func(a ack) bool {
		if b.Room() < ackSize {
			return false
		}
		if f := p.flows.Find(a.Flow); f != nil {
			if h := f.Holding(a.Seq); h != nil {
				h.State.promised = true
			}
		}
		return b.Add(p.messageType, wire.UseAck, a.append(b.Scratch()))
	})
}
