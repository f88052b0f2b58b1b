package courier

import (
	"math"
	"time"

	"github.com/soarmesh/soarmesh/forwarder"
	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/wire"
)

const (
	shortFrame = wire.Overhead + 32
	maxCopies  = 10
)

// Way is how to send to a neighbour, and the share of frames that it then hears.
type Way struct {
	Iface    mesh.Iface
	Rate     mesh.Rate
	Delivery float64
}

// WayBack returns the cheapest way to answer a frame with a short one. Its Delivery
// is zero if no link back is known.
func WayBack(env *forwarder.Env, from *forwarder.Heard) Way {
	way, least := Way{Iface: from.Iface, Rate: env.Links.ControlRate(from.Iface)}, math.Inf(1)
	g := env.Links.Graph()
	self, known := g.Index(env.ID)
	if sender, ok := g.Index(from.Sender); ok && known {
		for _, l := range g.Between(self, sender) {
			// A lost answer also costs the frame that is then repeated.
			repeat := (1 - l.Delivery) * float64(from.Rate.Cost(from.Size))
			if cost := (float64(l.Rate.Cost(shortFrame)) + repeat) / l.Delivery; cost < least {
				way, least = Way{l.Iface, l.Rate, l.Delivery}, cost
			}
		}
	}
	return way
}

// Copies returns how often to send an answer of size bytes whose loss would waste
// stake: at least once, and again while a copy saves more airtime than it takes.
func (w Way) Copies(stake time.Duration, size int) int {
	cost := float64(w.Rate.Cost(wire.Overhead + wire.MessageOverhead + size))
	copies, saved := 1, float64(stake)*w.Delivery*(1-w.Delivery)
	for ; copies < maxCopies && saved > cost; copies++ {
		saved *= 1 - w.Delivery
	}
	return copies
}
