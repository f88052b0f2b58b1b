package node

import (
	"math"
	"time"

	"github.com/soarmesh/soarmesh/forwarder"
	"github.com/soarmesh/soarmesh/linkstate"
	"github.com/soarmesh/soarmesh/mesh"
)

// Path is how this node would send to another.
type Path struct {
	Node mesh.NodeID
	// DefaultPath runs from this node to Node, and ETX is its sum.
	ETX         float64
	DefaultPath []mesh.NodeID
	// Cost is the expected airtime of a full packet over all its hops.
	Cost       time.Duration
	Iface      mesh.Iface
	Rate       mesh.Rate
	Candidates []mesh.NodeID
}

// Graph returns the node's view of the mesh.
func (n *Node) Graph() *linkstate.Graph { return n.links.Graph() }

// Neighbors returns the nodes heard directly.
func (n *Node) Neighbors(now mesh.Time) []linkstate.Neighbor { return n.links.Neighbors(now) }

// BuffersInUse returns how many of the PacketBuffers hold a packet.
func (n *Node) BuffersInUse() int { return n.env.Pool.Lent() }

// Flows returns the flows of every protocol.
func (n *Node) Flows(now mesh.Time) []forwarder.FlowStatus {
	var flows []forwarder.FlowStatus
	for _, p := range n.running {
		flows = append(flows, p.Flows(now)...)
	}
	return flows
}

// PathTo returns the path to one node, if it is reachable. It searches the whole graph.
func (n *Node) PathTo(id mesh.NodeID) (Path, bool) {
	g := n.links.Graph()
	self, _ := g.Index(n.cfg.ID)
	to, ok := g.Index(id)
	if !ok {
		return Path{}, false
	}
	etx := etxToward(g, to)
	route := etx.Routes[self]
	if len(route.Candidates) == 0 {
		return Path{}, false
	}
	path := Path{Node: id, DefaultPath: []mesh.NodeID{n.cfg.ID}}
	for at := self; at != to; {
		hop := etx.Routes[at].Candidates[0]
		path.ETX += 1 / (hop.Delivery * g.BestDelivery(hop.Node, at))
		path.DefaultPath = append(path.DefaultPath, g.Node(hop.Node).ID)
		at = hop.Node
	}
	if planner, ok := n.protocol(n.chosen).(forwarder.Planner); ok {
		if planned := planner.Plan(id); len(planned.Candidates) > 0 && !math.IsInf(planned.Cost, 0) {
			route = planned
		}
	}
	path.Cost, path.Iface, path.Rate = time.Duration(route.Cost*float64(time.Microsecond)), route.Iface, route.Rate
	for _, c := range route.Candidates {
		path.Candidates = append(path.Candidates, g.Node(c.Node).ID)
	}
	return path, true
}
