package medium

import (
	"cmp"
	"errors"
	"math"
	"slices"
	"time"

	"github.com/soarmesh/soarmesh/lab/internal/topology"
	"github.com/soarmesh/soarmesh/mesh"
)

const (
	// referenceSize is the frame whose delivery a link states, under LossByLength.
	referenceSize = 1500
	// captureMargin is how many dB stronger than another a frame must be to
	// survive it: ns-2's default. It applies only where signals are known.
	captureMargin = 10
)

// link is all that leads from one station to another.
type link struct {
	to Station
	// rates is the topology's links, of which one with no rate comes first.
	rates  []topology.Link
	signal float64
	// A frame arrives if its delivery is above fade, which holds until fadeEnds.
	fade     float64
	fadeEnds mesh.Time
	// drained is when a cable's bottleneck will be empty.
	drained mesh.Time
}

func (l *link) delivery(rate mesh.Rate) float64 {
	for i := len(l.rates) - 1; i >= 0; i-- {
		if r := &l.rates[i]; r.Rate == rate || r.Rate == 0 {
			return r.Delivery
		}
	}
	return 0
}

// lowestRateDelivery is what a MAC ACK gets.
func (l *link) lowestRateDelivery() float64 {
	lowest := &l.rates[0]
	for i := range l.rates {
		if l.rates[i].Rate.Mbps() < lowest.Rate.Mbps() {
			lowest = &l.rates[i]
		}
	}
	return lowest.Delivery
}

func findLink(links []link, to Station) *link {
	if i, ok := slices.BinarySearchFunc(links, to, func(l link, to Station) int { return cmp.Compare(l.to, to) }); ok {
		return &links[i]
	}
	return nil
}

// Topology returns the topology in force.
func (m *Medium[P]) Topology() *topology.Topology { return m.topology }

// SetTopology changes the links and who senses whom, as from Topology().WithLinks
// or Moved. The nodes and their interfaces must stay the same.
func (m *Medium[P]) SetTopology(now mesh.Time, t *topology.Topology) error {
	if !slices.EqualFunc(t.Nodes, m.topology.Nodes, func(a, b topology.Node) bool { return slices.Equal(a.Channels, b.Channels) }) {
		return errors.New("a running medium cannot gain nodes or interfaces; list the link from the start, with a delivery of 0")
	}
	m.Advance(now)
	m.connect(t)
	return nil
}

func (m *Medium[P]) connect(t *topology.Topology) {
	if m.topology = t; m.field != nil {
		m.field.setSite(m.now, t.Site)
	}
	on := func(node topology.Index, channel mesh.Channel) Station {
		iface, _ := t.Nodes[node].Iface(channel)
		return m.Station(node, iface)
	}
	links := make([][]link, len(m.stations))
	for rest := t.Links; len(rest) > 0; {
		l, n := rest[0], 1
		for n < len(rest) && rest[n].From == l.From && rest[n].To == l.To && rest[n].Channel == l.Channel {
			n++
		}
		from, joined := on(l.From, l.Channel), link{to: on(l.To, l.Channel), rates: rest[:n], signal: l.Signal}
		if old := findLink(m.stations[from].links, joined.to); old != nil {
			joined.fade, joined.fadeEnds, joined.drained = old.fade, old.fadeEnds, old.drained
		}
		if slices.ContainsFunc(joined.rates, func(l topology.Link) bool { return l.Delivery > 0 }) {
			links[from] = append(links[from], joined)
		}
		rest = rest[n:]
	}
	for i := range m.stations {
		m.stations[i].links, m.stations[i].senses = links[i], nil
	}
	for _, c := range m.channels {
		for node, others := range t.Senses(c.number, m.options.Sensing) {
			for _, other := range others {
				s := &m.stations[on(topology.Index(node), c.number)]
				s.senses = append(s.senses, on(other, c.number))
			}
		}
	}
}

// propagate decides who hears a frame, which filled a part of the emission that has just ended.
func (m *Medium[P]) propagate(s *station[P], a *Attempt[P], part span) {
	var expected, ruined float64
	switch {
	case s.silent || s.exchange.muted:
	case m.field != nil:
		expected, ruined = m.propagateOnSite(s, a, part)
	default:
		expected, ruined = m.propagateOnLinks(s, a)
	}
	if ruined > 0 {
		a.Collided = ruined / expected
	}
}

// propagateOnLinks also returns the receptions to expect, and how many of them collisions ruin.
func (m *Medium[P]) propagateOnLinks(s *station[P], a *Attempt[P]) (expected, ruined float64) {
	for i := range s.links {
		l := &s.links[i]
		if a.To != Broadcast && a.To != l.to || m.stations[l.to].silent {
			continue
		}
		delivery := m.scale(l.delivery(a.Rate), a.Size)
		expected += delivery
		if m.collides(s, l) {
			ruined += delivery
		} else if delay, passed := l.cross(m.now, a.Size); passed && m.survives(l, delivery) {
			a.Receivers = append(a.Receivers, Reception{Station: l.to, Signal: l.signal, delay: delay})
		}
	}
	return expected, ruined
}

func (m *Medium[P]) ackArrives(responder, sender *station[P]) bool {
	if responder.silent || sender.silent {
		return false
	} else if m.field != nil {
		return m.ackArrivesOnSite(responder, sender)
	}
	l := findLink(responder.links, sender.id)
	return l != nil && !m.collides(responder, l) && m.survives(l, m.scale(l.lowestRateDelivery(), ackSize))
}

func (m *Medium[P]) scale(delivery float64, size int) float64 {
	if m.options.LossByLength {
		return math.Pow(delivery, float64(size)/referenceSize)
	}
	return delivery
}

// collides reports whether, during the emission of s, the far end of a link was
// sending itself or was reached by another.
func (m *Medium[P]) collides(s *station[P], l *link) bool {
	for _, o := range s.overlaps {
		if o.from == l.to || m.options.Sensing == topology.SenseAll {
			return true
		}
		rival := findLink(m.stations[o.from].links, l.to)
		if rival != nil && (l.signal == 0 || rival.signal == 0 || l.signal-rival.signal < captureMargin) {
			return true
		}
	}
	return false
}

func (m *Medium[P]) survives(l *link, delivery float64) bool {
	if delivery == 0 || delivery == 1 {
		return delivery == 1
	}
	if m.options.Burst == 0 {
		return m.rng.Float64() < delivery
	}
	// Fades change as a Poisson process, so one that ended unseen needs one draw.
	if m.now >= l.fadeEnds {
		l.fade = m.rng.Float64()
		l.fadeEnds = m.now.Add(time.Duration(m.rng.ExpFloat64() * float64(m.options.Burst)))
	}
	return l.fade < delivery
}
