package protocoltest

import (
	"cmp"
	"net/netip"
	"time"

	"github.com/soarmesh/soarmesh/forwarder"
	"github.com/soarmesh/soarmesh/linkstate"
	"github.com/soarmesh/soarmesh/mesh"
)

// Link joins two nodes, equally well each way.
type Link struct {
	A, B     mesh.NodeID
	Delivery float64
}

// Chain returns the links from node 1 to node n.
func Chain(n mesh.NodeID, delivery float64) (links []Link) {
	for id := mesh.NodeID(1); id < n; id++ {
		links = append(links, Link{id, id + 1, delivery})
	}
	return links
}

// Graph returns the nodes from 1 to the highest that the links name.
func Graph(links ...Link) *linkstate.Graph {
	count, delivery := mesh.NodeID(0), map[[2]mesh.NodeID]float64{}
	for _, l := range links {
		count, delivery[[2]mesh.NodeID{l.A, l.B}], delivery[[2]mesh.NodeID{l.B, l.A}] = max(count, l.A, l.B), l.Delivery, l.Delivery
	}
	return GraphOf(count, func(from, to mesh.NodeID) float64 { return delivery[[2]mesh.NodeID{from, to}] })
}

// GraphOf returns the nodes from 1 to count, with a link wherever delivery is not zero.
func GraphOf(count mesh.NodeID, delivery func(from, to mesh.NodeID) float64) *linkstate.Graph {
	var nodes []linkstate.Node
	var links []linkstate.Link
	for from := mesh.NodeID(1); from <= count; from++ {
		nodes = append(nodes, linkstate.Node{ID: from, Boot: Boot, Channels: []mesh.Channel{1}})
		if from > 1 {
			nodes[from-1].Groups = []netip.Addr{Group}
		}
		for to := mesh.NodeID(1); to <= count; to++ {
			if p := delivery(from, to); from != to && p > 0 {
				links = append(links, linkstate.Link{From: linkstate.Index(from - 1), To: linkstate.Index(to - 1), Rate: Rate, Delivery: p})
			}
		}
	}
	return linkstate.NewGraph(nodes, links)
}

// Mesh is every node of a graph, on one clock.
type Mesh struct {
	*Clock
	Nodes []*Node
	// Lose says whether a neighbour misses a message. With nil, none does.
	Lose func(from, to mesh.NodeID, message []byte) bool
	// Err is the first error that Run's receivers have returned.
	Err error
}

// NewMesh starts a unicast protocol at each node.
func NewMesh(f forwarder.Factory, links ...Link) *Mesh {
	return newMesh(Graph(links...), func(n *Node) { n.Start(f) })
}

func newMesh(g *linkstate.Graph, start func(*Node)) *Mesh {
	m := &Mesh{}
	for i := range mesh.NodeID(g.Len()) {
		n := New(g, i+1)
		m.Clock, m.Nodes = cmp.Or(m.Clock, n.Clock), append(m.Nodes, n)
		n.Clock = m.Clock
		start(n)
	}
	return m
}

// Node returns one node.
func (m *Mesh) Node(id mesh.NodeID) *Node { return m.Nodes[id-1] }

// Run lets time pass while each message reaches the sender's neighbours at once.
// Nodes are woken only by messages and their own deadlines.
func (m *Mesh) Run(d time.Duration) {
	for end := m.Now.Add(d); m.Now < end; {
		next := end
		for _, n := range m.Nodes {
			for _, message := range n.Pull() {
				m.broadcast(n, message)
				next = min(next, m.Now.Add(100*time.Microsecond))
			}
			next = min(next, n.running.Deadline(m.Now))
		}
		m.Now = max(next, m.Now+1)
	}
}

func (m *Mesh) broadcast(n *Node, message []byte) {
	for _, l := range n.View.Out(linkstate.Index(n.Env.ID - 1)) {
		if to := m.Nodes[l.To]; m.Lose == nil || !m.Lose(n.Env.ID, to.Env.ID, message) {
			m.Err = cmp.Or(m.Err, to.Hear(n.Env.ID, message))
		}
	}
}
