package linkstate

import (
	"cmp"
	"slices"
	"sort"
	"time"

	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/wire"
)

const (
	// A neighbour that has just been trusted has had no time to advertise this node,
	// and is presumed to hear it as well as it is heard, or failing that, fairly.
	presumeFor       = 3 * time.Second
	presumedDelivery = 0.6
)

// source is a sender's interface and a rate, packed to sort and compare fast.
type source uint64

func sourceOf(e endpoint, rate mesh.Rate) source {
	return source(e.id)<<16 | source(e.iface)<<8 | source(rate)
}

func (s source) node() mesh.NodeID { return mesh.NodeID(s >> 16) }
func (s source) rate() mesh.Rate   { return mesh.Rate(s) }

type inLink struct {
	source source
	level  level
}

type rateSwap struct{ asked, actual mesh.Rate }

// inLinks is a neighbour's advertisement, decoded: whom it hears, and how well.
type inLinks struct {
	// hears is sorted by source.
	hears []inLink
	// best is the delivery of its best link, and bestNearby that of its best
	// from this node or this node's neighbours.
	best, bestNearby float64
	// swaps is indexed by this node's interface.
	swaps [mesh.MaxIfaces][]rateSwap
	// features are those of the interface that this node hears.
	features Features
}

func (n *neighbor) readAdvertisement(now mesh.Time) {
	o, before := n.port, n.fastest()
	n.inLinks = inLinks{hears: n.hears[:0]}
	a := o.db.byID[n.id]
	if a == nil {
		return
	}
	for f := range a.fields() {
		if from, ok := f.about(kindLink); ok {
			for rate, l := range f.rates() {
				n.hears, n.best = append(n.hears, inLink{sourceOf(from, rate), l}), max(n.best, l.delivery())
				if from.id == o.self || o.neighbors.byEndpoint[from] != nil {
					n.bestNearby = max(n.bestNearby, l.delivery())
				}
			}
		} else if f.kind() == kindAbilities && slices.Equal(f.subject(), []byte{byte(n.iface)}) {
			r := wire.NewReader(f.value())
			n.features = Features(r.Uint16())
		} else if from, ok := f.about(kindHeardAs); ok && from.id == o.self {
			for v := f.value(); len(v) >= 2; v = v[2:] {
				if knownRates[v[0]] && knownRates[v[1]] {
					n.swaps[from.iface] = append(n.swaps[from.iface], rateSwap{mesh.Rate(v[0]), mesh.Rate(v[1])})
				}
			}
		}
	}
	slices.SortFunc(n.hears, func(a, b inLink) int { return cmp.Compare(a.source, b.source) })
	if after := n.fastest(); before != 0 && after != 0 && dataCost(after) > dataCost(before) {
		if n.lostRate == 0 || dataCost(before) <= dataCost(n.lostRate) || now.Sub(n.lostAt) > lostMemory {
			n.lostRate, n.lostAt = before, now
		}
		o.sampler.sweep(now)
	}
}

func (a *inLinks) search(s source) (int, bool) {
	i := sort.Search(len(a.hears), func(i int) bool { return a.hears[i].source >= s })
	return i, i < len(a.hears) && a.hears[i].source == s
}

func (a *inLinks) delivery(s source) float64 {
	if i, ok := a.search(s); ok {
		return a.hears[i].level.delivery()
	}
	return 0
}

// from returns the links from one of a node's interfaces.
func (a *inLinks) from(e endpoint) []inLink {
	first, _ := a.search(sourceOf(e, 0))
	end, _ := a.search(sourceOf(endpoint{e.id, e.iface + 1}, 0))
	return a.hears[first:end]
}

// fastest returns the rate at which this node's data reaches n in the least
// airtime, or zero if there is no link.
func (n *neighbor) fastest() (rate mesh.Rate) {
	best := 0.0
	for _, h := range n.from(n.port.endpoint()) {
		if speed := float64(h.level) / float64(dataCost(h.source.rate())); speed > best {
			rate, best = h.source.rate(), speed
		}
	}
	return rate
}

// out returns the share of this node's frames that n hears when they ask for a rate.
func (n *neighbor) out(now mesh.Time, asked mesh.Rate) float64 {
	o := n.port
	d := n.delivery(sourceOf(o.endpoint(), o.effective(asked)))
	if d > 0 || !n.session.Trusted() || len(n.hears) > 0 && (now.Sub(n.since) >= presumeFor || len(n.from(o.endpoint())) > 0) {
		return d
	}
	if e := n.estimate(asked); e != nil && n.linked() {
		return e.pooled
	}
	if asked == o.rates[0] && now.Sub(n.since) < presumeFor {
		return presumedDelivery
	}
	return 0
}

// controlOut is out for link state, which must get through when the rates fail.
func (n *neighbor) controlOut(now mesh.Time, asked mesh.Rate) float64 {
	if base := n.port.rates[0]; asked != base && now < n.baseRateUntil && n.out(now, base) > 0 {
		return 0
	}
	return n.out(now, asked)
}

// rateTo returns the rate that gets a control frame to n soonest, and its
// delivery. With no link known, any rate may be the one that works.
func (n *neighbor) rateTo(now mesh.Time) (rate mesh.Rate, delivery float64) {
	o, best := n.port, 0.0
	rate = o.rates[max(0, o.rand.IntN(2*len(o.rates))-len(o.rates))]
	for _, r := range o.rates {
		// Squaring favours the sure rate: a loss costs time as well as airtime.
		if d := n.controlOut(now, r); d*d/float64(o.airtime(r, controlSize)) > best {
			rate, delivery, best = r, d, d*d/float64(o.airtime(r, controlSize))
		}
	}
	return rate, delivery
}
