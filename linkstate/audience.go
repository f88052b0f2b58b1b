package linkstate

import (
	"cmp"
	"slices"
	"time"

	"github.com/soarmesh/soarmesh/mesh"
)

const (
	// A neighbour that has just been met has had no time to advertise this node,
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
func (s source) iface() mesh.Iface { return mesh.Iface(s >> 8) }
func (s source) rate() mesh.Rate   { return mesh.Rate(s) }

type hearing struct {
	source source
	level  level
}

type rateSwap struct{ asked, actual mesh.Rate }

// audience is a neighbour's advertisement, decoded: whom it hears, and how well.
type audience struct {
	// hears is sorted by source.
	hears []hearing
	// best is the delivery of its best link, and bestNearby that of its best
	// from this node or this node's neighbours.
	best, bestNearby float64
	// swaps is indexed by this node's interface.
	swaps [mesh.MaxIfaces][]rateSwap
}

func (s *State) readAudience(now mesh.Time, p *peer) {
	before := p.fastest(s.id)
	p.audience = audience{hears: p.hears[:0]}
	a := s.db.byID[p.id]
	if a == nil {
		return
	}
	for f := range a.fields() {
		if from, ok := f.about(kindLink); ok {
			for rate, l := range f.rates() {
				p.hears, p.best = append(p.hears, hearing{sourceOf(from, rate), l}), max(p.best, l.delivery())
				if from.id == s.id || s.byEndpoint[from] != nil {
					p.bestNearby = max(p.bestNearby, l.delivery())
				}
			}
		} else if from, ok := f.about(kindHeardAs); ok && from.id == s.id {
			for v := f.value(); len(v) >= 2; v = v[2:] {
				if knownRates[v[0]] && knownRates[v[1]] {
					p.swaps[from.iface] = append(p.swaps[from.iface], rateSwap{mesh.Rate(v[0]), mesh.Rate(v[1])})
				}
			}
		}
	}
	slices.SortFunc(p.hears, func(a, b hearing) int { return cmp.Compare(a.source, b.source) })
	if after := p.fastest(s.id); before != 0 && after != 0 && dataCost(after) > dataCost(before) {
		if p.lostRate == 0 || dataCost(before) <= dataCost(p.lostRate) || now.Sub(p.lostAt) > lostMemory {
			p.lostRate, p.lostAt = before, now
		}
		s.sweep(now, p.port)
	}
}

func (a *audience) search(s source) (int, bool) {
	return slices.BinarySearchFunc(a.hears, s, func(h hearing, s source) int { return cmp.Compare(h.source, s) })
}

func (a *audience) delivery(s source) float64 {
	if i, ok := a.search(s); ok {
		return a.hears[i].level.delivery()
	}
	return 0
}

// from returns the links from one of a node's interfaces.
func (a *audience) from(e endpoint) []hearing {
	first, _ := a.search(sourceOf(e, 0))
	end := first
	for end < len(a.hears) && a.hears[end].source.node() == e.id && a.hears[end].source.iface() == e.iface {
		end++
	}
	return a.hears[first:end]
}

// fastest returns the rate at which a node's data reaches the peer in the least
// airtime, or zero if there is no link.
func (p *peer) fastest(id mesh.NodeID) (rate mesh.Rate) {
	best := 0.0
	for _, h := range p.from(endpoint{id, p.port.iface}) {
		if speed := float64(h.level) / float64(dataCost(h.source.rate())); speed > best {
			rate, best = h.source.rate(), speed
		}
	}
	return rate
}

// out returns the share of this node's frames that p hears when they ask for a rate.
func (s *State) out(now mesh.Time, p *peer, asked mesh.Rate) float64 {
	o := p.port
	d := p.delivery(sourceOf(endpoint{s.id, o.iface}, o.effective(asked)))
	if d > 0 || !p.trusted || len(p.hears) > 0 && (now.Sub(p.met) >= presumeFor || len(p.from(endpoint{s.id, o.iface})) > 0) {
		return d
	}
	if e := p.estimate(asked); e != nil && p.linked() {
		return e.delivery()
	}
	if asked == o.rates[0] && now.Sub(p.met) < presumeFor {
		return presumedDelivery
	}
	return 0
}

// controlOut is out for link state, which must get through when the rates fail.
func (s *State) controlOut(now mesh.Time, p *peer, asked mesh.Rate) float64 {
	if base := p.port.rates[0]; asked != base && now < p.waryUntil && s.out(now, p, base) > 0 {
		return 0
	}
	return s.out(now, p, asked)
}

// rateTo returns the rate that gets a control frame to p soonest, and its
// delivery. With no link known, any rate may be the one that works.
func (s *State) rateTo(now mesh.Time, p *peer) (rate mesh.Rate, delivery float64) {
	o, best := p.port, 0.0
	rate = o.rates[max(0, s.rand.IntN(2*len(o.rates))-len(o.rates))]
	for _, r := range o.rates {
		// Squaring favours the sure rate: a loss costs time as well as airtime.
		if d := s.controlOut(now, p, r); d*d/float64(o.airtime(r, controlSize)) > best {
			rate, delivery, best = r, d, d*d/float64(o.airtime(r, controlSize))
		}
	}
	return rate, delivery
}
