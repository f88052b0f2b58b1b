package hop

import (
	"time"

	"github.com/soarmesh/soarmesh/forwarder"
	"github.com/soarmesh/soarmesh/internal/pacing"
	"github.com/soarmesh/soarmesh/linkstate"
	"github.com/soarmesh/soarmesh/mesh"
)

const (
	// blockAck is the wait for one, and its airtime.
	blockAck = 50 * time.Microsecond
	// A link that delivers sureDelivery at the fastest rate that was tried is taken to have headroom to spare.
	sureDelivery         = 0.9
	headroom     mesh.DB = 5
)

// Unicast is how a card sends to one neighbour by itself.
type Unicast struct {
	// Way has the rate that the card is thought to choose, and the share of tries that succeed.
	Way
	// Airtime is a full frame's part of an aggregate, retries included. It compares
	// with forwarder.FrameCost over a broadcast's delivery.
	Airtime time.Duration
}

// UnicastBetween guesses the cheapest MAC unicast over any link of the graph, from how
// broadcasts fare on it. It reports false unless both ends announce linkstate.Unicast.
func UnicastBetween(g *linkstate.Graph, from, to linkstate.Index) (best Unicast, ok bool) {
	if !g.Node(from).Has(linkstate.Unicast) {
		return best, false
	}
	links, back := g.Between(from, to), g.BestDelivery(to, from)
	for _, l := range links {
		if back == 0 || !bothUnicast(g, l) {
			continue
		}
		margin := l.Rate.Margin()
		if l.Delivery >= sureDelivery && (len(links) == 1 || l.Rate == mesh.Rate54) {
			margin += headroom
		}
		// A MAC ACK meets the same fade as its frame, so only the worse direction counts.
		way := Way{l.Iface, fastestWithin(margin, l.Rate), min(l.Delivery, back)}
		if airtime := time.Duration(float64(aggregatedCost(way.Rate)) / way.Delivery); !ok || airtime < best.Airtime {
			best, ok = Unicast{way, airtime}, true
		}
	}
	return best, ok
}

// UnicastTo is UnicastBetween for one of this node's own links. While that carries
// enough to measure, the Airtime follows the card's true speed.
func UnicastTo(env *forwarder.Env, to mesh.NodeID) (Unicast, bool) {
	g := env.Links.Graph()
	self, known := g.Index(env.ID)
	other, found := g.Index(to)
	if !known || !found {
		return Unicast{}, false
	}
	u, ok := UnicastBetween(g, self, other)
	if n, meters := env.Node.(interface {
		UnicastAirtime(mesh.Iface, mesh.NodeID) (time.Duration, bool)
	}); ok && meters {
		if airtime, measured := n.UnicastAirtime(u.Iface, to); measured {
			// The measurement is of the better moments, and leaves out the tries that a fade takes.
			u.Airtime = time.Duration(float64(airtime) / u.Delivery)
		}
	}
	return u, ok
}

// bothUnicast looks at the receiver's interfaces on the link's channel.
func bothUnicast(g *linkstate.Graph, l linkstate.Link) bool {
	from, to := g.Node(l.From), g.Node(l.To)
	if from.AbilitiesOf(l.Iface).Features&linkstate.Unicast == 0 {
		return false
	}
	for i, theirs := range to.Channels {
		// An interface that is used as it is may not know its channel.
		ours := from.Channels[l.Iface]
		if (ours == theirs || ours == 0 || theirs == 0) && to.AbilitiesOf(mesh.Iface(i)).Features&linkstate.Unicast != 0 {
			return true
		}
	}
	return false
}

// fastestWithin returns the fastest HT rate of one stream that needs no more than a margin, or else the fallback.
func fastestWithin(margin mesh.DB, fallback mesh.Rate) mesh.Rate {
	for index := uint8(8); index > 0; index-- {
		if rate := mesh.MCS(index - 1); rate.Margin() <= margin {
			return rate
		}
	}
	return fallback
}

// aggregatedCost returns a full frame's part of the channel time of a full aggregate.
func aggregatedCost(rate mesh.Rate) time.Duration {
	frames := max(1, int(pacing.AggregateTime/rate.Airtime(pacing.FullFrame)))
	return (rate.Cost(frames*pacing.FullFrame) + blockAck) / time.Duration(frames)
}
