package groupmore

import (
	"slices"
	"time"

	"github.com/soarmesh/soarmesh/forwarder"
	"github.com/soarmesh/soarmesh/forwarder/internal/courier"
	"github.com/soarmesh/soarmesh/internal/fanout"
	"github.com/soarmesh/soarmesh/linkstate"
	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/wire"
)

// Fill implements forwarder.Multicast. Notes go first, then what is owed to the
// members that are not lazy, then new batches, and last the lazy members' share.
func (p *protocol) Fill(now mesh.Time, b *wire.Builder) {
	if p.courier.Fill(now, b); !b.Empty() {
		return
	}
	if p.Queued() > 0 {
		for _, s := range p.All() {
			if s.Queued > 0 && p.opens(now, s) {
				p.open(now, s)
			}
		}
	}
	for _, lazy := range [2]bool{false, true} {
		for _, x := range p.parts {
			if x.batch != nil && x.Due() == mesh.Never && x.urgent() != lazy {
				p.round(now, x, lazy)
			}
		}
		if x := p.next(now, b.Iface, lazy); x != nil {
			p.emit(now, b, x)
			return
		}
	}
}

// next returns the oldest batch that has credit, from the stream whose turn it is.
func (p *protocol) next(now mesh.Time, iface mesh.Iface, lazy bool) (first *part) {
	for _, x := range p.parts {
		if x.Due() > now || (x.batch != nil && !x.urgent()) != lazy {
			continue
		}
		ways := p.waysOf(now, x.stream)
		if len(ways) > 0 && ways[x.turn%len(ways)].Iface == iface && (first == nil || x.key.Stream-p.served-1 < first.key.Stream-p.served-1) {
			first = x
		}
	}
	return first
}

func (p *protocol) emit(now mesh.Time, b *wire.Builder, x *part) {
	ways := x.stream.State.ways
	rate := ways[x.turn%len(ways)].Rate
	// What is in the card delays ACKs and other protocols, so only short frames fill it.
	if p.env.Node.InCard(b.Iface) > 1 && forwarder.FrameCost(rate) > time.Millisecond {
		x.Store.Precode()
		return
	}
	var counts forwarder.FlowStatus
	if x.Emit(b, messageType, x.header(kindData).append(b.Scratch()), &counts) {
		b.Rate, p.served = rate, x.key.Stream
		x.turn++
	} else {
		x.Stop() // The source has a larger MTU.
	}
	x.stream.Sent, x.stream.Retransmitted = x.stream.Sent+counts.Sent, x.stream.Retransmitted+counts.Retransmitted
	if x.batch != nil && x.Due() == mesh.Never {
		p.spent(now, x)
	}
}

// waysOf returns the interfaces on which this node carries a stream toward some
// member, each with the slowest rate that one of them needs.
func (p *protocol) waysOf(now mesh.Time, s *fanout.Stream[flow]) []courier.Way {
	f, g := &s.State, p.env.Links.Graph()
	if len(f.ways) > 0 && now.Sub(f.waysAt) < planLasts {
		return f.ways
	}
	f.ways, f.waysAt = f.ways[:0], now
	self, _ := g.Index(p.env.ID)
	out := g.Out(self)
	if len(out) > 0 && !slices.ContainsFunc(out, func(l linkstate.Link) bool { return l.Iface != out[0].Iface || l.Rate != out[0].Rate }) {
		f.ways = append(f.ways, courier.Way{Iface: out[0].Iface, Rate: out[0].Rate})
		return f.ways
	}
	source, known := g.Index(s.Source)
	for i := range linkstate.Index(g.Len()) {
		if i == self || !slices.Contains(g.Node(i).Groups, s.Group) {
			continue
		}
		v := p.paths.From(g.Node(i).ID)
		if v == nil || known && v.Route().Cost > v.Table.Routes[source].Cost {
			continue
		}
		way := courier.Way{Iface: v.Route().Iface, Rate: v.Route().Rate}
		if at := slices.IndexFunc(f.ways, func(w courier.Way) bool { return w.Iface == way.Iface }); at < 0 {
			f.ways = append(f.ways, way)
		} else if way.Rate.Mbps() < f.ways[at].Rate.Mbps() {
			f.ways[at] = way
		}
	}
	return f.ways
}
