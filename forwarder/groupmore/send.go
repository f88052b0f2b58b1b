package groupmore

import (
	"slices"

	"github.com/soarmesh/soarmesh/forwarder/internal/hop"
	"github.com/soarmesh/soarmesh/linkstate"
	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/wire"
)

// Fill implements forwarder.Multicast. Notes go first, then what is owed to the
// members that are not lazy, then new batches, and last the lazy members' share.
func (p *protocol) Fill(now mesh.Time, b *wire.Builder) {
	if p.single.Fill(now, b); !b.Empty() {
		return
	}
	for _, s := range p.Active() {
		if s.Queued() > 0 && p.opens(now, s) {
			p.open(now, s)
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
		if len(ways) > 0 && ways[x.turn%len(ways)].Iface == iface && (first == nil || x.key.Flow-p.served-1 < first.key.Flow-p.served-1) {
			first = x
		}
	}
	return first
}

func (p *protocol) emit(now mesh.Time, b *wire.Builder, x *part) {
	ways := x.stream.ways
	rate := ways[x.turn%len(ways)].Rate
	if !hop.CardHasRoom(p.env, b.Iface) {
		x.Store.Precode()
		return
	}
	if x.Emit(b, messageType, x.header(kindData).append(b.Scratch()), &x.stream.Flow) {
		b.Rate, p.served = rate, x.key.Flow
		x.turn++
	} else {
		x.Stop() // The source has a larger MTU.
	}
	if x.batch != nil && x.Due() == mesh.Never {
		p.spent(now, x)
	}
}

// waysOf returns the interfaces on which this node carries a stream toward some
// member, each with the slowest rate that one of them needs.
func (p *protocol) waysOf(now mesh.Time, s *stream) []hop.Way {
	g := p.env.Links.Graph()
	if len(s.ways) > 0 && now.Sub(s.waysAt) < planLasts {
		return s.ways
	}
	s.ways, s.waysAt = s.ways[:0], now
	self, _ := g.Index(p.env.ID)
	out := g.Out(self)
	if len(out) > 0 && !slices.ContainsFunc(out, func(l linkstate.Link) bool { return l.Iface != out[0].Iface || l.Rate != out[0].Rate }) {
		s.ways = append(s.ways, hop.Way{Iface: out[0].Iface, Rate: out[0].Rate})
		return s.ways
	}
	source, known := g.Index(s.Source)
	for i := range linkstate.Index(g.Len()) {
		if i == self || !slices.Contains(g.Node(i).Groups, s.Group) {
			continue
		}
		v := p.planner.Paths.To(g.Node(i).ID)
		if v == nil || known && v.Route().Cost > v.Table.Routes[source].Cost {
			continue
		}
		way := hop.Way{Iface: v.Route().Iface, Rate: v.Route().Rate}
		if at := slices.IndexFunc(s.ways, func(w hop.Way) bool { return w.Iface == way.Iface }); at < 0 {
			s.ways = append(s.ways, way)
		} else if way.Rate.Mbps() < s.ways[at].Rate.Mbps() {
			s.ways[at] = way
		}
	}
	return s.ways
}
