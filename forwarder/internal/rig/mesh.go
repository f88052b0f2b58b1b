package rig

import (
	"time"

	"github.com/soarmesh/soarmesh/forwarder"
	"github.com/soarmesh/soarmesh/linkstate"
	"github.com/soarmesh/soarmesh/mesh"
)

// Mesh is every node of a graph.
type Mesh struct {
	Now mesh.Time
	// Lose says whether a neighbour misses a message. With nil, none does.
	Lose func(from, to mesh.NodeID, message []byte) bool
	// Err is the first error that Run's receivers have returned.
	Err error

	graph *linkstate.Graph
	nodes []*Node
}

// NewMesh starts a protocol at each node.
func NewMesh(start func(*forwarder.Env) forwarder.Protocol, links ...Link) *Mesh {
	m := &Mesh{Now: mesh.Time(time.Second), graph: Graph(links...)}
	for i := range m.graph.Len() {
		m.nodes = append(m.nodes, New(m.graph, mesh.NodeID(i+1), start))
	}
	return m
}

// Node returns one node.
func (m *Mesh) Node(id mesh.NodeID) *Node { return m.nodes[id-1] }

// Wait lets time pass with no frame sent, and returns the new time.
func (m *Mesh) Wait(d time.Duration) mesh.Time {
	m.Now = m.Now.Add(d)
	return m.Now
}

// Run lets time pass while each message reaches the sender's neighbours at once.
// Nodes are woken only by messages and their own deadlines.
func (m *Mesh) Run(d time.Duration) {
	for end := m.Now.Add(d); m.Now < end; {
		next := end
		for _, n := range m.nodes {
			if m.broadcast(n) {
				next = min(next, m.Now.Add(100*time.Microsecond))
			}
			next = min(next, n.Protocol.Deadline(m.Now))
		}
		m.Now = max(next, m.Now+1)
	}
}

func (m *Mesh) broadcast(n *Node) bool {
	messages := n.Pull(m.Now)
	for _, message := range messages {
		for _, l := range m.graph.Out(linkstate.Index(n.Env.ID - 1)) {
			if to := m.nodes[l.To]; m.Lose == nil || !m.Lose(n.Env.ID, to.Env.ID, message) {
				if err := to.Hear(m.Now, n.Env.ID, message); m.Err == nil {
					m.Err = err
				}
			}
		}
	}
	return len(messages) > 0
}
