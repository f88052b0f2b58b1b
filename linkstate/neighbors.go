package linkstate

import (
	"cmp"
	"slices"

	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/wire"
)

// Neighbor is one interface of another node that this node has heard.
type Neighbor struct {
	ID mesh.NodeID
	// Iface is this node's interface, and TheirIface the neighbour's.
	Iface, TheirIface mesh.Iface
	// Trusted is whether it has answered a challenge. Until then nothing is measured.
	Trusted   bool
	Signal    wire.Signal
	LastHeard mesh.Time
	// Rates is slowest first.
	Rates []NeighborRate
	// ETX is one over the product of the best deliveries in and out, or zero if
	// there is no link one way.
	ETX float64
	// OneWay is set when the neighbour has been heard for a while, and gives no sign
	// of hearing this node.
	OneWay bool
	// HearsUsAt is the rate that it reports hearing when this node asks for another, or zero.
	HearsUsAt mesh.Rate
}

// NeighborRate is the delivery each way at one rate: In as measured now, and Out
// as the neighbour last advertised it.
type NeighborRate struct {
	Rate    mesh.Rate
	In, Out float64
}

// Neighbors returns everyone heard lately, in order of identity and interface.
func (s *State) Neighbors(now mesh.Time) []Neighbor {
	neighbors := make([]Neighbor, 0, len(s.peers))
	for _, p := range s.peers {
		neighbors = append(neighbors, s.describe(now, p))
	}
	slices.SortFunc(neighbors, func(a, b Neighbor) int {
		return cmp.Or(cmp.Compare(a.ID, b.ID), cmp.Compare(a.TheirIface, b.TheirIface))
	})
	return neighbors
}

func (s *State) describe(now mesh.Time, p *peer) Neighbor {
	n := Neighbor{ID: p.id, Iface: p.port.iface, TheirIface: p.iface, Trusted: p.trusted, Signal: p.signal, LastHeard: p.lastHeard}
	row := func(rate mesh.Rate) *NeighborRate {
		i := slices.IndexFunc(n.Rates, func(r NeighborRate) bool { return r.Rate == rate })
		if i < 0 {
			i, n.Rates = len(n.Rates), append(n.Rates, NeighborRate{Rate: rate})
		}
		return &n.Rates[i]
	}
	var in, out float64
	for i := range p.estimates {
		if d := p.estimates[i].delivery(); d > 0 {
			r := row(p.estimates[i].actual)
			r.In, in = max(r.In, d), max(in, d)
		}
	}
	if s.db.isCurrent(p.id) {
		for _, h := range p.from(endpoint{s.id, n.Iface}) {
			row(h.source.rate()).Out, out = h.level.delivery(), max(out, h.level.delivery())
		}
		if swaps := p.swaps[n.Iface]; len(swaps) > 0 {
			n.HearsUsAt = swaps[0].actual
		}
	}
	slices.SortStableFunc(n.Rates, func(a, b NeighborRate) int { return cmp.Compare(dataCost(b.Rate), dataCost(a.Rate)) })
	if in*out > 0 {
		n.ETX = 1 / (in * out)
	}
	if p.trusted {
		n.OneWay = in > 0 && out == 0 && now.Sub(p.met) > presumeFor
	} else {
		n.OneWay = p.unanswered
	}
	return n
}

// LastHeard returns when a fresh frame last came from a node, on any interface.
func (s *State) LastHeard(id mesh.NodeID) (last mesh.Time, ok bool) {
	for _, p := range s.peers {
		if p.id == id && p.trusted && (!ok || p.lastHeard > last) {
			last, ok = p.lastHeard, true
		}
	}
	return last, ok
}
