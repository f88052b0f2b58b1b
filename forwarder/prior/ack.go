package prior

import (
	"slices"

	"github.com/soarmesh/soarmesh/forwarder"
	"github.com/soarmesh/soarmesh/forwarder/internal/perpacket"
	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/wire"
)

func (p *protocol) oweAck(due mesh.Time, iface mesh.Iface, a ack) {
	if !slices.ContainsFunc(p.owed, func(o perpacket.Owed[ack]) bool { return o.Ack == a && o.Iface == iface }) {
		p.owed.Owe(due, iface, a)
	}
}

func (p *protocol) addAcks(now mesh.Time, b *wire.Builder) {
	p.owed.Send(now, b.Iface, func(a ack) bool {
		if b.Room() < ackSize {
			return false
		}
		if f := p.flows.Find(a.Flow); f != nil {
			if h := f.Holding(a.Seq); h != nil {
				h.State.promised = true
			}
		}
		b.Rate = p.env.Links.ControlRate(b.Iface)
		return b.Add(p.messageType, wire.UseAck, a.append(b.Scratch()))
	})
}

func (p *protocol) receiveAck(from *forwarder.Heard, a *ack) {
	f := p.flows.Find(a.Flow)
	if f == nil || f.Destination == p.env.ID {
		return
	}
	f.State.sight(a.Seq, from.Sender, a.within)
	if h := f.Holding(a.Seq); h != nil {
		own := p.distances.to(f.Destination)
		if h.Tries > 0 && a.within < h.State.claimed || a.within < own || a.within == own && h.Tries == 0 && !h.State.promised {
			p.relieved(f, h, neighbour{from.Sender, from.Iface})
		}
	}
}
