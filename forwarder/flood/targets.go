package flood

import (
	"slices"
	"time"

	"github.com/soarmesh/soarmesh/forwarder/internal/hop"
	"github.com/soarmesh/soarmesh/linkstate"
	"github.com/soarmesh/soarmesh/mesh"
)

const (
	// No transmission counts for more than bestDelivery, since any can collide.
	bestDelivery = 0.9
	// Only a neighbour heard within freshFor is trusted to pass a packet on.
	freshFor = 5 * time.Second
	// A faster rate is used if it keeps this share of a link's best delivery.
	rateKeeps = 0.9
)

// target is a neighbour that this node must see a packet reach.
type target struct {
	id    mesh.NodeID
	iface mesh.Iface
	rate  mesh.Rate
	// missed is the chance that it has heard none of the transmissions so far.
	missed float64
}

// targetsOf returns the neighbours that no two better links lead to. Those links
// are in turn covered or bettered, so the targets of all nodes span the mesh, and
// over its best links.
func targetsOf(g *linkstate.Graph, self linkstate.Index, trusted func(mesh.NodeID) bool) (targets []target) {
	type neighbor struct {
		node     linkstate.Index
		delivery float64
		trusted  bool
	}
	var all []neighbor
	for _, l := range g.Out(self) {
		if len(all) == 0 || all[len(all)-1].node != l.To {
			all = append(all, neighbor{l.To, g.BestDelivery(self, l.To), trusted(g.Node(l.To).ID)})
		}
	}
	for _, n := range all {
		bettered := slices.ContainsFunc(all, func(via neighbor) bool {
			return via.trusted && via.delivery > n.delivery && g.BestDelivery(via.node, n.node) > n.delivery
		})
		if bettered || n.delivery < hop.MinDelivery {
			continue
		}
		t := target{id: g.Node(n.node).ID, missed: 1}
		for _, l := range g.Between(self, n.node) {
			if l.Delivery >= rateKeeps*n.delivery && (t.rate == 0 || l.Rate.Mbps() > t.rate.Mbps()) {
				t.iface, t.rate = l.Iface, l.Rate
			}
		}
		targets = append(targets, t)
	}
	return targets
}

// countFrame counts one transmission toward each target, and returns those that may
// still have missed the packet.
func countFrame(targets []target, g *linkstate.Graph, sender mesh.NodeID, iface mesh.Iface, rate mesh.Rate) []target {
	from, known := g.Index(sender)
	for i := range targets {
		t := &targets[i]
		if to, ok := g.Index(t.id); !ok || t.id == sender {
			t.missed = 0
		} else if known {
			// What crosses a link at a faster rate crosses it at this one.
			delivery := 0.0
			for _, l := range g.Between(from, to) {
				if l.Iface == iface && l.Rate.Mbps() >= rate.Mbps() {
					delivery = max(delivery, l.Delivery)
				}
			}
			if rate != mesh.Wired { // There nothing collides.
				delivery = min(delivery, bestDelivery)
			}
			t.missed *= 1 - delivery
		}
	}
	return slices.DeleteFunc(targets, func(t target) bool { return t.missed < tolerated })
}
