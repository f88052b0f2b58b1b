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

func (s *State) viewChanged(now mesh.Time) {
	gap := min(max(time.Duration(s.db.current)*publishGapPerNode, minPublishGap), maxPublishGap)
	s.view.due = min(s.view.due, max(now.Add(publishDelay), s.view.last.Add(gap)))
}

func (s *State) publish(now mesh.Time) {
	s.db.settle(now)
	s.view = view{version: s.view.version + 1, due: mesh.Never, last: now}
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
	for to := range nodes {
		for f := range d.byID[nodes[to].ID].fields() {
			sender, ok := f.about(kindLink)
			if !ok {
				continue
			}
			// Users of the graph index Channels by a link's interface.
			if from, ok := index[sender.id]; ok && int(sender.iface) < len(nodes[from].Channels) {
				for rate, l := range f.rates() {
					links = append(links, Link{from, Index(to), sender.iface, rate, l.delivery()})
				}
			}
		}
	}
	return NewGraph(nodes, withoutRepeats(links))
}

// withoutRepeats keeps one copy of a link that is moving between two parts.
func withoutRepeats(links []Link) []Link {
	order := func(a, b Link) int {
		if a.To != b.To {
			return cmp.Compare(a.To, b.To)
		}
		return cmp.Or(cmp.Compare(a.From, b.From), cmp.Compare(a.Iface, b.Iface), cmp.Compare(a.Rate, b.Rate))
	}
	if !slices.IsSortedFunc(links, order) {
		slices.SortStableFunc(links, order)
	}
	return slices.CompactFunc(links, func(a, b Link) bool { return order(a, b) == 0 })
}
