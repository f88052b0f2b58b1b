// Package rig lets tests drive a protocol by hand: a fixed graph, and frames that
// go only where the test puts them.
package rig

import (
	"encoding/binary"
	"math/rand/v2"
	"slices"

	"github.com/soarmesh/soarmesh/forwarder"
	"github.com/soarmesh/soarmesh/linkstate"
	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/ratecontrol"
	"github.com/soarmesh/soarmesh/wire"
)

// Every node has this MTU, boot identifier and rate.
const (
	MTU  = 1400
	Boot = 7
	Rate = mesh.Rate6
)

// Link joins two nodes, equally well each way.
type Link struct {
	A, B     mesh.NodeID
	Delivery float64
}

// Graph returns the nodes from 1 to the highest that the links name.
func Graph(links ...Link) *linkstate.Graph {
	var nodes []linkstate.Node
	var directed []linkstate.Link
	for _, l := range links {
		for id := mesh.NodeID(len(nodes) + 1); id <= max(l.A, l.B); id++ {
			nodes = append(nodes, linkstate.Node{ID: id, Boot: Boot, Channels: []mesh.Channel{1}})
		}
		a, b := linkstate.Index(l.A-1), linkstate.Index(l.B-1)
		directed = append(directed,
			linkstate.Link{From: a, To: b, Rate: Rate, Delivery: l.Delivery},
			linkstate.Link{From: b, To: a, Rate: Rate, Delivery: l.Delivery})
	}
	return linkstate.NewGraph(nodes, directed)
}

// Chain returns the links from node 1 to node n.
func Chain(n mesh.NodeID, delivery float64) (links []Link) {
	for id := mesh.NodeID(1); id < n; id++ {
		links = append(links, Link{id, id + 1, delivery})
	}
	return links
}

// Node stands in for the node and its link state.
type Node struct {
	Env       *forwarder.Env
	Protocol  forwarder.Protocol
	Delivered [][]byte
	Drops     map[forwarder.Drop]int

	graph   *linkstate.Graph
	heard   map[mesh.NodeID]mesh.Time
	builder wire.Builder
}

// New returns a node, with a protocol unless start is nil.
func New(g *linkstate.Graph, id mesh.NodeID, start func(*forwarder.Env) forwarder.Protocol) *Node {
	n := &Node{graph: g, Drops: map[forwarder.Drop]int{}, heard: map[mesh.NodeID]mesh.Time{}}
	n.Env = &forwarder.Env{
		ID: id, Boot: Boot, MTU: MTU, Rand: rand.New(rand.NewPCG(uint64(id), 0)),
		Pool: ratecontrol.NewPool(4096), Links: n, Node: n,
	}
	if start != nil {
		n.Protocol = start(n.Env)
	}
	return n
}

// Packet returns an IPv4 packet of a size from 24 up, with a number in it.
func Packet(number, size int) []byte {
	p := make([]byte, size)
	p[0] = 0x45
	binary.BigEndian.PutUint16(p[2:], uint16(size))
	binary.BigEndian.PutUint32(p[20:], uint32(number))
	return p
}

// Numbers returns the numbers of the packets delivered.
func (n *Node) Numbers() (numbers []int) {
	for _, p := range n.Delivered {
		numbers = append(numbers, int(binary.BigEndian.Uint32(p[20:])))
	}
	return numbers
}

// Send gives the protocol count packets of the MTU, numbered from first.
func (n *Node) Send(now mesh.Time, to mesh.NodeID, first, count int) {
	n.Protocol.Advance(now)
	for i := range count {
		n.Protocol.Send(now, to, n.Env.Pool.Copy(Packet(first+i, MTU)))
	}
}

// Pull returns the messages of all the frames that are due, each frame leaving at once.
func (n *Node) Pull(now mesh.Time) (messages [][]byte) {
	n.Protocol.Advance(now)
	for b := &n.builder; ; {
		b.Reset(0, b.Counter+1, MTU+wire.Headroom)
		if n.Protocol.Fill(now, b); b.Empty() {
			return messages
		}
		n.Protocol.Piggyback(now, b)
		for body := b.Body(); len(body) > 0; {
			var message []byte
			_, message, body, _ = wire.NextMessage(body)
			messages = append(messages, slices.Clone(message))
		}
		n.Protocol.Sent(now, forwarder.SentFrame{Counter: b.Counter})
	}
}

// Hear gives the protocol messages from a neighbour, and returns the first error.
func (n *Node) Hear(now mesh.Time, sender mesh.NodeID, messages ...[]byte) (first error) {
	n.Protocol.Advance(now)
	n.heard[sender] = now
	for _, m := range messages {
		from := forwarder.Heard{Sender: sender, Rate: Rate, Size: wire.Overhead + wire.MessageOverhead + len(m)}
		if err := n.Protocol.Receive(now, &from, m); first == nil {
			first = err
		}
	}
	return first
}

// Graph implements forwarder.Links.
func (n *Node) Graph() *linkstate.Graph { return n.graph }

// LastHeard implements forwarder.Links.
func (n *Node) LastHeard(id mesh.NodeID) (mesh.Time, bool) { return n.heard[id], true }

// ControlRate implements forwarder.Links.
func (n *Node) ControlRate(mesh.Iface) mesh.Rate { return Rate }

// Deliver implements forwarder.Node.
func (n *Node) Deliver(_ mesh.Time, packet []byte) {
	n.Delivered = append(n.Delivered, slices.Clone(packet))
}

// Relaying implements forwarder.Node.
func (n *Node) Relaying([]byte) {}

// InCard implements forwarder.Node.
func (n *Node) InCard(mesh.Iface) int { return 0 }

// Dropped implements forwarder.Node.
func (n *Node) Dropped(cause forwarder.Drop, packets int) { n.Drops[cause] += packets }

// SelectorFailed implements forwarder.Node.
func (n *Node) SelectorFailed(error) {}
