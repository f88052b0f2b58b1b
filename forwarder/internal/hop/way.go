// Package hop is what the protocols share about one hop: how to reach a neighbour,
// whom to list, how often to try, and when to hand the card a frame.
package hop

import (
	"math"
	"time"

	"github.com/soarmesh/soarmesh/forwarder"
	"github.com/soarmesh/soarmesh/linkstate"
	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/wire"
)

// MinDelivery is that of the weakest link that is worth sending data over.
const MinDelivery = 0.04

// Way is how to send to a neighbour, and the share of frames that it then hears.
type Way struct {
	Iface    mesh.Iface
	Rate     mesh.Rate
	Delivery float64
}

// Cheapest returns the link of least cost, or the zero Way if none is finite.
func Cheapest(links []linkstate.Link, cost func(linkstate.Link) float64) (best Way) {
	least := math.Inf(1)
	for _, l := range links {
		if c := cost(l); c < least {
			best, least = Way{l.Iface, l.Rate, l.Delivery}, c
		}
	}
	return best
}

// Links returns this node's links to a neighbour.
func Links(env *forwarder.Env, to mesh.NodeID) []linkstate.Link {
	g := env.Links.Graph()
	self, known := g.Index(env.ID)
	if other, ok := g.Index(to); ok && known {
		return g.Between(self, other)
	}
	return nil
}

// WayTo returns the cheapest way to a neighbour. If no link to it is known, that is the
// control rate of the interface that it was heard on, with no Delivery.
func WayTo(env *forwarder.Env, to mesh.NodeID, heardOn mesh.Iface, cost func(linkstate.Link) float64) Way {
	g, links := env.Links.Graph(), Links(env, to)
	// The neighbour times its wait by its own link, and would not allow for a slow cable beside that.
	prompt := func(l linkstate.Link) float64 {
		if l.Iface != heardOn && !g.Cable(l).Ideal() {
			return math.Inf(1)
		}
		return cost(l)
	}
	if way := Cheapest(links, prompt); way.Rate != 0 {
		return way
	}
	if way := Cheapest(links, cost); way.Rate != 0 {
		return way
	}
	return Way{Iface: heardOn, Rate: env.Links.ControlRate(heardOn)}
}

// AckCost is a link's cost for an ACK in a frame of some size. A lost one wastes far more
// than its own airtime, so a sure rate is worth much. But a long frame also ruins others
// at hidden nodes, so airtime past shortAck counts twice.
func AckCost(l linkstate.Link, size int) float64 {
	const shortAck = 250 * time.Microsecond
	cost := float64(l.Rate.Cost(size))
	return cost * max(1, cost/float64(shortAck)) / math.Pow(l.Delivery, 4)
}

// WayBack returns the cheapest way to answer a frame whose sender repeats it until answered.
func WayBack(env *forwarder.Env, from *forwarder.Heard) Way {
	const answer = wire.Overhead + 32
	return WayTo(env, from.Sender, from.Iface, func(l linkstate.Link) float64 {
		return (float64(l.Rate.Cost(answer)) + (1-l.Delivery)*float64(from.Rate.Cost(from.Size))) / l.Delivery
	})
}

// Copies returns how often to send an answer of size bytes whose loss would waste
// stake: at least once, and again while a copy saves more airtime than it takes.
func (w Way) Copies(stake time.Duration, size int) int {
	const most = 10
	cost := float64(w.Rate.Cost(wire.Overhead + wire.MessageOverhead + size))
	copies, saved := 1, float64(stake)*w.Delivery*(1-w.Delivery)
	for ; copies < most && saved > cost; copies++ {
		saved *= 1 - w.Delivery
	}
	return copies
}

// Slower returns the slower of two rates, or b if a is zero.
func Slower(a, b mesh.Rate) mesh.Rate {
	if a == 0 || b.Mbps() < a.Mbps() {
		return b
	}
	return a
}

// Tries returns how many tries, each with some chance of success, leave at most a chance
// of loss. The result is within least and most.
func Tries(success, loss float64, least, most int) int {
	needed := math.Ceil(math.Log(loss) / math.Log1p(-success))
	return int(min(float64(most), max(float64(least), needed)))
}

// Weight returns a link's part of a route's cost, for one transmission.
func Weight(g *linkstate.Graph, l linkstate.Link) float64 {
	return forwarder.AirtimeWeight(l.From, l.Iface, l.Rate) * g.Cable(l).Markup()
}

// Microseconds is the unit of a route's cost.
func Microseconds(d time.Duration) float64 { return float64(d) / float64(time.Microsecond) }
