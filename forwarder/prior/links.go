package prior

import (
	"math"

	"github.com/soarmesh/soarmesh/forwarder"
	"github.com/soarmesh/soarmesh/forwarder/internal/hop"
	"github.com/soarmesh/soarmesh/linkstate"
	"github.com/soarmesh/soarmesh/mesh"
)

// hopsTo returns what the link to a neighbour adds to a distance. Hearing a neighbour
// once says little of whether it will hear this node. PRIOR reads no links but its own.
func (p *protocol) hopsTo(id mesh.NodeID) distance {
	if !p.WeighLinks {
		return oneHop
	}
	const mostHops = 8
	g, delivery := p.env.Links.Graph(), 1.0/mostHops
	for _, l := range hop.Links(p.env, id) {
		// A cable that costs more than a slow radio counts as so many hops.
		worth := l.Delivery
		if l.Rate == mesh.Wired {
			worth /= max(1, hop.Weight(g, l)/hop.Microseconds(forwarder.FrameCost(mesh.Rate6)))
		}
		delivery = max(delivery, worth)
	}
	return distance(math.Round(float64(oneHop) / delivery))
}

// wayTo returns the way that gets a frame to a neighbour in least time.
func (p *protocol) wayTo(n neighbor) hop.Way {
	return hop.WayTo(p.env, n.id, n.iface, func(l linkstate.Link) float64 { return hop.Weight(p.env.Links.Graph(), l) / l.Delivery })
}

func senderOf(from *forwarder.Heard) neighbor { return neighbor{from.Sender, from.Iface} }

// ifaces is a set of interfaces.
type ifaces uint8

func (p *protocol) allIfaces() ifaces {
	g := p.env.Links.Graph()
	self, _ := g.Index(p.env.ID)
	return 1<<max(1, len(g.Node(self).Channels)) - 1
}
