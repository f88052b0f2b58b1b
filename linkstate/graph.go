package linkstate

import (
	"cmp"
	"net/netip"
	"slices"
	"sort"

	"github.com/soarmesh/soarmesh/mesh"
)

// Index is a node's place in one Graph. It means nothing in another.
type Index int32

// Announcement is what a node says about itself. Name comes from the air and
// may hold any bytes.
type Announcement struct {
	Name      string
	Addresses []netip.Addr
	Prefixes  []netip.Prefix
	Groups    []netip.Addr
	Position  *mesh.Position
}

// Node is a vertex of the Graph.
type Node struct {
	ID   mesh.NodeID
	Boot mesh.BootID
	Announcement
	// Channels holds the channel of each interface.
	Channels []mesh.Channel
	// Abilities is indexed likewise, and may be shorter.
	Abilities []Abilities
	// Cables holds those from this node that are not ideal.
	Cables []Cable
}

// Link is the share of frames that To hears when From sends on one of its
// interfaces at one rate.
type Link struct {
	From, To Index
	Iface    mesh.Iface
	Rate     mesh.Rate
	Delivery float64
}

// Graph is one view of the mesh. It never changes, so its address identifies
// the view, and what is derived from it can be cached by that address.
type Graph struct {
	nodes   []Node
	out, in [][]Link
	index   map[mesh.NodeID]Index
	// cabled is set if any node has Cables.
	cabled bool
}

// NewGraph takes over the nodes and links. Links index into nodes.
func NewGraph(nodes []Node, links []Link) *Graph {
	g := &Graph{nodes: nodes, index: make(map[mesh.NodeID]Index, len(nodes))}
	for i := range nodes {
		g.index[nodes[i].ID] = Index(i)
		g.cabled = g.cabled || len(nodes[i].Cables) > 0
	}
	links = slices.DeleteFunc(links, func(l Link) bool { return l.Delivery <= 0 || l.From == l.To })
	// Link state lists links by receiver and rate, so each sender's are nearly always in order already.
	g.out, links = group(len(nodes), links, func(l Link) Index { return l.From }), links[:0]
	for _, out := range g.out {
		slices.SortFunc(out, func(a, b Link) int { return cmp.Compare(a.order(), b.order()) })
		links = append(links, out...)
	}
	g.in = group(len(nodes), links, func(l Link) Index { return l.To })
	return g
}

func (l Link) order() uint64 { return uint64(l.To)<<16 | uint64(l.Iface)<<8 | uint64(l.Rate) }

// group sorts links stably into one slice for each node, all in one array.
func group(nodes int, links []Link, key func(Link) Index) [][]Link {
	counts := make([]int, nodes)
	for _, l := range links {
		counts[key(l)]++
	}
	groups, store := make([][]Link, nodes), make([]Link, len(links))
	for i, n := range counts {
		groups[i], store = store[:0:n], store[n:]
	}
	for _, l := range links {
		groups[key(l)] = append(groups[key(l)], l)
	}
	return groups
}

// Len returns the number of nodes.
func (g *Graph) Len() int { return len(g.nodes) }

// Node returns a vertex, which the caller must not change.
func (g *Graph) Node(i Index) *Node { return &g.nodes[i] }

// Index finds a node.
func (g *Graph) Index(id mesh.NodeID) (Index, bool) {
	i, ok := g.index[id]
	return i, ok
}

// Out returns the links from a node, sorted by To, Iface and Rate.
func (g *Graph) Out(i Index) []Link { return g.out[i] }

// In returns the links to a node, sorted by From, Iface and Rate.
func (g *Graph) In(i Index) []Link { return g.in[i] }

// Between returns the links from one node to another.
func (g *Graph) Between(from, to Index) []Link {
	links := g.out[from]
	first := sort.Search(len(links), func(i int) bool { return links[i].To >= to })
	end := first
	for end < len(links) && links[end].To == to {
		end++
	}
	return links[first:end]
}

// Delivery returns a link's delivery, or zero if there is no such link.
func (g *Graph) Delivery(from, to Index, iface mesh.Iface, rate mesh.Rate) float64 {
	for _, l := range g.Between(from, to) {
		if l.Iface == iface && l.Rate == rate {
			return l.Delivery
		}
	}
	return 0
}

// BestDelivery returns the highest delivery from one node to another on any
// interface and rate: what an ACK can hope for.
func (g *Graph) BestDelivery(from, to Index) float64 {
	best := 0.0
	for _, l := range g.Between(from, to) {
		best = max(best, l.Delivery)
	}
	return best
}
