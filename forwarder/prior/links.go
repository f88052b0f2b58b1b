package prior

import (
	"math"

	"github.com/soarmesh/soarmesh/forwarder"
	"github.com/soarmesh/soarmesh/linkstate"
	"github.com/soarmesh/soarmesh/mesh"
)

// linksTo returns this node's links to a neighbour. PRIOR reads no others.
func (p *protocol) linksTo(id mesh.NodeID) []linkstate.Link {
	g := p.env.Links.Graph()
	self, _ := g.Index(p.env.ID)
	if other, ok := g.Index(id); ok {
		return g.Between(self, other)
	}
	return nil
}

// hopsTo returns what the link to a neighbour adds to a distance. Hearing a neighbour
// once says little of whether it will hear this node.
func (p *protocol) hopsTo(id mesh.NodeID) distance {
	if !p.WeighLinks {
		return hop
	}
	const mostHops = 8
	delivery := 1.0 / mostHops
	for _, l := range p.linksTo(id) {
		delivery = max(delivery, l.Delivery)
	}
	return distance(math.Round(float64(hop) / delivery))
}

// reach returns the interface and rate that get a frame to a neighbour in least time.
func (p *protocol) reach(n neighbour) (mesh.Iface, mesh.Rate) {
	iface, rate, least := n.iface, p.env.Links.ControlRate(n.iface), math.Inf(1)
	for _, l := range p.linksTo(n.id) {
		if cost := float64(forwarder.FrameCost(l.Rate)) / l.Delivery; cost < least {
			iface, rate, least = l.Iface, l.Rate, cost
		}
	}
	return iface, rate
}

// ifaces is a set of interfaces.
type ifaces uint8

func (p *protocol) allIfaces() ifaces {
	g := p.env.Links.Graph()
	self, _ := g.Index(p.env.ID)
	return 1<<max(1, len(g.Node(self).Channels)) - 1
}
