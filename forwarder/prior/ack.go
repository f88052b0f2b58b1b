package prior

import (
	"slices"
	"time"

	"github.com/soarmesh/soarmesh/forwarder"
	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/wire"
)

const (
	maxOwed   = 64
	ackExpiry = 100 * time.Millisecond
)

// owedAck is an explicit ACK that has yet to be sent.
type owedAck struct {
	ack
	iface mesh.Iface
	due   mesh.Time
}

func (p *protocol) oweAck(due mesh.Time, iface mesh.Iface, a ack) {
	if len(p.owed) < maxOwed && !slices.ContainsFunc(p.owed, func(o owedAck) bool { return o.ack == a && o.iface == iface }) {
		p.owed = append(p.owed, owedAck{a, iface, due})
	}
}

func (p *protocol) addAcks(now mesh.Time, b *wire.Builder) {
	p.owed = slices.DeleteFunc(p.owed, func(o owedAck) bool {
		if o.iface != b.Iface || o.due > now || b.Room() < ackSize {
			return false
		}
		if f := p.flows.Find(o.Flow); f != nil {
			if h := f.Holding(o.Seq); h != nil {
				h.State.promised = true
			}
		}
		b.Rate = p.env.Links.ControlRate(b.Iface)
		return b.Add(p.messageType, wire.UseAck, o.append(b.Scratch()))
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

// expireAcks drops the ACKs of an interface that has stopped sending.
func (p *protocol) expireAcks(now mesh.Time) {
	p.owed = slices.DeleteFunc(p.owed, func(o owedAck) bool { return now.Sub(o.due) > ackExpiry })
}
