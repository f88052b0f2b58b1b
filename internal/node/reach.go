package node

import (
	"cmp"
	"maps"
	"net/netip"
	"slices"

	"github.com/soarmesh/soarmesh/forwarder"
	"github.com/soarmesh/soarmesh/forwarder/candidates"
	"github.com/soarmesh/soarmesh/linkstate"
	"github.com/soarmesh/soarmesh/mesh"
)

// MaxRoutes bounds the addresses and prefixes that a node keeps routes to.
const MaxRoutes = 16384

// A prefix moves to another node only when that one costs less than this share of
// the present one, since moving breaks connections that pass through NAT.
const gatewayHysteresis = 0.7

// Route says which node takes the packets for a prefix.
type Route struct {
	Prefix netip.Prefix
	Node   mesh.NodeID
}

// Conflict is an address that more than one node claims.
type Conflict struct {
	Address netip.Addr
	Nodes   []mesh.NodeID
}

// reach maps what reachable nodes announce to those nodes.
type reach struct {
	graph  *linkstate.Graph
	owners map[netip.Prefix]mesh.NodeID
	// lengths holds the prefix lengths in use, longest first.
	lengths   []int
	routes    []Route
	version   uint64
	conflicts []Conflict
}

func (r *reach) invalidate() { r.graph = nil }

func (n *Node) reachable() *reach {
	if g := n.links.Graph(); g != n.reach.graph {
		n.reach.update(g, &n.cfg)
	}
	return &n.reach
}

// Routes returns the routes in order of prefix, and a version that changes with them.
func (n *Node) Routes() ([]Route, uint64) {
	r := n.reachable()
	return r.routes, r.version
}

// Conflicts returns the addresses that several reachable nodes claim.
func (n *Node) Conflicts() []Conflict { return n.reachable().conflicts }

func (r *reach) lookup(a netip.Addr) (mesh.NodeID, bool) {
	for _, bits := range r.lengths {
		if prefix, err := a.Prefix(bits); err == nil {
			if owner, ok := r.owners[prefix]; ok {
				return owner, owner != 0
			}
		}
	}
	return 0, false
}

// etxToward returns every node's single path to one node. Two-way ETX is the same
// in both directions, so it also tells what that node can reach.
func etxToward(g *linkstate.Graph, to linkstate.Index) *candidates.Table {
	table, _ := candidates.ETX().Select(g, to, candidates.Options{Weight: forwarder.AirtimeWeight})
	return table
}

func (r *reach) update(g *linkstate.Graph, cfg *Config) {
	self, _ := g.Index(cfg.ID)
	paths := etxToward(g, self)
	owners := make(map[netip.Prefix]mesh.NodeID, len(r.owners))
	costs := make(map[netip.Prefix]float64, len(r.owners))
	claims := map[netip.Addr][]mesh.NodeID{}
	offer := func(prefix netip.Prefix, id mesh.NodeID, cost float64) {
		switch {
		case id == cfg.ID:
			id = 0 // What this node announces never goes into the mesh.
		case cfg.Accept != nil && !cfg.Accept(prefix):
			return
		case r.owners[prefix] == id:
			cost *= gatewayHysteresis
		}
		if best, ok := costs[prefix]; ok && cost < best || !ok && (len(costs) < MaxRoutes || id == 0) {
			owners[prefix], costs[prefix] = id, cost
		}
	}
	for i := range linkstate.Index(g.Len()) {
		route, node := &paths.Routes[i], g.Node(i)
		if i != self && len(route.Candidates) == 0 {
			continue
		}
		for _, a := range node.Addresses {
			offer(netip.PrefixFrom(a, a.BitLen()), node.ID, route.Cost)
			if !slices.Contains(claims[a], node.ID) {
				claims[a] = append(claims[a], node.ID)
			}
		}
		for _, prefix := range node.Prefixes {
			offer(prefix.Masked(), node.ID, route.Cost)
		}
	}
	r.graph, r.conflicts = g, conflictsIn(claims)
	if !maps.Equal(owners, r.owners) {
		r.install(owners)
	}
}

func (r *reach) install(owners map[netip.Prefix]mesh.NodeID) {
	r.owners, r.routes, r.lengths = owners, nil, nil
	r.version++
	for prefix, owner := range owners {
		if owner != 0 {
			r.routes = append(r.routes, Route{prefix, owner})
		}
		if !slices.Contains(r.lengths, prefix.Bits()) {
			r.lengths = append(r.lengths, prefix.Bits())
		}
	}
	slices.SortFunc(r.routes, func(a, b Route) int { return a.Prefix.Compare(b.Prefix) })
	slices.SortFunc(r.lengths, func(a, b int) int { return cmp.Compare(b, a) })
}

func conflictsIn(claims map[netip.Addr][]mesh.NodeID) (conflicts []Conflict) {
	for a, nodes := range claims {
		if len(nodes) > 1 {
			conflicts = append(conflicts, Conflict{a, nodes})
		}
	}
	slices.SortFunc(conflicts, func(a, b Conflict) int { return a.Address.Compare(b.Address) })
	return conflicts
}
