package linkstate

import (
	"cmp"
	"slices"
	"time"

	"github.com/soarmesh/soarmesh/mesh"
)

// Changes reach the view in batches, since each one makes the node recompute its
// routes. The larger the mesh, the dearer that is.
const (
	publishDelay      = 10 * time.Millisecond
	publishGapPerNode = 2 * time.Millisecond
	minPublishGap     = 50 * time.Millisecond
	maxPublishGap     = 500 * time.Millisecond
)

// view is the Graph as last published. It is built when first asked for.
type view struct {
	version   uint64
	graph     *Graph
	due, last mesh.Time
}

// Version changes whenever Graph would return another view.
func (s *State) Version() uint64 { return s.view.version }

// Graph returns this node and all those from which links lead to it, in order
// of identity. Their addresses, prefixes and groups are in order of their bytes.
func (s *State) Graph() *Graph {
	if s.view.graph == nil {
		s.view.graph = s.db.graph()
	}
	return s.view.graph
}

func (v *view) changed(now mesh.Time, nodes int) {
	gap := min(max(time.Duration(nodes)*publishGapPerNode, minPublishGap), maxPublishGap)
	v.due = min(v.due, max(now.Add(publishDelay), v.last.Add(gap)))
}

func (v *view) publish(now mesh.Time, db *database) {
	db.settle(now)
	*v = view{version: v.version + 1, due: mesh.Never, last: now}
}

func (d *database) graph() *Graph {
	nodes := make([]Node, 0, d.current)
	for _, a := range d.all {
		if a.current {
			nodes = append(nodes, Node{ID: a.id})
		}
	}
	slices.SortFunc(nodes, func(a, b Node) int { return cmp.Compare(a.ID, b.ID) })
	index := make(map[mesh.NodeID]Index, len(nodes))
	for i := range nodes {
		index[nodes[i].ID] = Index(i)
		for f := range d.byID[nodes[i].ID].fields() {
			nodes[i].learn(f)
		}
	}
	var links []Link
	// A link that is moving between two parts is in both, and counts once.
	seen := map[source]bool{}
	for to := range nodes {
		clear(seen)
		for f := range d.byID[nodes[to].ID].fields() {
			sender, ok := f.about(kindLink)
			// Users of the graph index Channels by a link's interface.
			if from, known := index[sender.id]; ok && known && int(sender.iface) < len(nodes[from].Channels) {
				for rate, l := range f.rates() {
					if s := sourceOf(sender, rate); !seen[s] {
						seen[s] = true
						links = append(links, Link{from, Index(to), sender.iface, rate, l.delivery()})
					}
				}
			}
		}
	}
	return NewGraph(nodes, links)
}
