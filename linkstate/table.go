package linkstate

import (
	"cmp"
	"slices"
	"time"

	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/wire"
)

// MaxNeighbors is the most interfaces of other nodes that a node keeps track of.
const MaxNeighbors = 128

const (
	// A neighbour is forgotten after this much silence, and sooner in a full table.
	neighborExpiry, crowdedExpiry = 10 * time.Minute, 5 * time.Second
	// In a full table, a newcomer has this long to answer before it gives way to another.
	answerGrace = 500 * time.Millisecond
)

// neighborTable holds everyone heard lately, trusted or not, in order of first hearing.
type neighborTable struct {
	all        []*neighbor
	byEndpoint map[endpoint]*neighbor
}

// findOrAdd returns nil if there is no room.
func (t *neighborTable) findOrAdd(now mesh.Time, e endpoint, o *port) *neighbor {
	if n := t.byEndpoint[e]; n != nil {
		return n
	}
	if len(t.all) >= MaxNeighbors {
		// Replays of many nodes must not lock out a real one.
		i := slices.IndexFunc(t.all, func(n *neighbor) bool { return !n.session.Trusted() })
		if i < 0 || now.Sub(t.all[i].since) < answerGrace {
			return nil
		}
		delete(t.byEndpoint, t.all[i].endpoint)
		t.all = slices.Delete(t.all, i, i+1)
	}
	n := &neighbor{endpoint: e, port: o, since: now, lastHeard: now, interval: time.Second}
	t.all, t.byEndpoint[e] = append(t.all, n), n
	n.readAdvertisement(now)
	if now < o.prober.warmUntil {
		o.crowd = max(o.crowd, len(slices.Collect(o.heard()))+1)
	}
	return n
}

func (t *neighborTable) review(now mesh.Time, elapsed time.Duration) {
	expiry := neighborExpiry
	if len(t.all) >= MaxNeighbors {
		expiry = crowdedExpiry
	}
	t.all = slices.DeleteFunc(t.all, func(n *neighbor) bool {
		n.review(now, elapsed)
		expired := !n.linked() && now.Sub(max(n.lastHeard, n.session.LastChallenged())) > expiry
		if expired {
			delete(t.byEndpoint, n.endpoint)
		}
		return expired
	})
}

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
	neighbors := make([]Neighbor, 0, len(s.neighbors.all))
	for _, n := range s.neighbors.all {
		neighbors = append(neighbors, n.describe(now))
	}
	slices.SortFunc(neighbors, func(a, b Neighbor) int {
		return cmp.Or(cmp.Compare(a.ID, b.ID), cmp.Compare(a.TheirIface, b.TheirIface))
	})
	return neighbors
}

func (n *neighbor) describe(now mesh.Time) Neighbor {
	d := Neighbor{ID: n.id, Iface: n.port.iface, TheirIface: n.iface, Trusted: n.session.Trusted(), Signal: n.signal, LastHeard: n.lastHeard}
	row := func(rate mesh.Rate) *NeighborRate {
		i := slices.IndexFunc(d.Rates, func(r NeighborRate) bool { return r.Rate == rate })
		if i < 0 {
			i, d.Rates = len(d.Rates), append(d.Rates, NeighborRate{Rate: rate})
		}
		return &d.Rates[i]
	}
	var in, out float64
	for i := range n.estimates {
		if delivery := n.estimates[i].pooled; delivery > 0 {
			r := row(n.estimates[i].actual)
			r.In, in = max(r.In, delivery), max(in, delivery)
		}
	}
	if n.port.db.isCurrent(n.id) {
		for _, h := range n.from(n.port.endpoint()) {
			row(h.source.rate()).Out, out = h.level.delivery(), max(out, h.level.delivery())
		}
		if swaps := n.swaps[d.Iface]; len(swaps) > 0 {
			d.HearsUsAt = swaps[0].actual
		}
	}
	slices.SortStableFunc(d.Rates, func(a, b NeighborRate) int { return cmp.Compare(dataCost(b.Rate), dataCost(a.Rate)) })
	if in*out > 0 {
		d.ETX = 1 / (in * out)
	}
	if n.session.Trusted() {
		d.OneWay = in > 0 && out == 0 && now.Sub(n.since) > presumeFor
	} else {
		d.OneWay = n.session.Unanswered()
	}
	return d
}

// LastHeard returns when a fresh frame last came from a node, on any interface.
func (s *State) LastHeard(id mesh.NodeID) (last mesh.Time, ok bool) {
	for _, n := range s.neighbors.all {
		if n.id == id && n.session.Trusted() && (!ok || n.lastHeard > last) {
			last, ok = n.lastHeard, true
		}
	}
	return last, ok
}
