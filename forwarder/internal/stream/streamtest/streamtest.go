// Package streamtest gives a protocol under test a node with no neighbours but the test.
package streamtest

import (
	"math/rand/v2"
	"slices"
	"time"

	"github.com/soarmesh/soarmesh/forwarder"
	"github.com/soarmesh/soarmesh/linkstate"
	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/ratecontrol"
	"github.com/soarmesh/soarmesh/wire"
)

// Boot is every node's.
const Boot = 7

// Node is a forwarder.Node and forwarder.Links that records what it is told.
type Node struct {
	Env       forwarder.Env
	Protocol  forwarder.Protocol
	Now       mesh.Time
	Delivered [][]byte
	Drops     map[forwarder.Drop]int
	// Duplicates sums the DuplicateBytes of all that it has heard.
	Duplicates int

	graph   *linkstate.Graph
	builder wire.Builder
}

// New returns one of the nodes numbered from 1 to count, whose links are given by
// delivery.
func New(id, count mesh.NodeID, delivery func(from, to mesh.NodeID) float64) *Node {
	var nodes []linkstate.Node
	var links []linkstate.Link
	for from := mesh.NodeID(1); from <= count; from++ {
		nodes = append(nodes, linkstate.Node{ID: from, Boot: Boot, Channels: []mesh.Channel{1}})
		for to := mesh.NodeID(1); to <= count; to++ {
			if p := delivery(from, to); from != to && p > 0 {
				links = append(links, linkstate.Link{From: linkstate.Index(from - 1), To: linkstate.Index(to - 1), Rate: mesh.Rate6, Delivery: p})
			}
		}
	}
	n := &Node{Now: mesh.Time(time.Hour), Drops: map[forwarder.Drop]int{}, graph: linkstate.NewGraph(nodes, links)}
	n.Env = forwarder.Env{ID: id, Boot: Boot, MTU: 1400, Rand: rand.New(rand.NewPCG(1, 2)), Pool: ratecontrol.NewPool(4096), Links: n, Node: n}
	return n
}

// Hear gives the protocol a message.
func (n *Node) Hear(sender mesh.NodeID, message []byte) error {
	heard := forwarder.Heard{Sender: sender, Rate: mesh.Rate6, Size: wire.Overhead + len(message)}
	err := n.Protocol.Receive(n.Now, &heard, message)
	n.Duplicates += heard.DuplicateBytes
	return err
}

// Said is a message that the protocol sent, and how long into a Run.
type Said struct {
	After   time.Duration
	Message []byte
}

// Run lets time pass from deadline to deadline, with a card that takes no time.
func (n *Node) Run(d time.Duration) (said []Said) {
	start, b := n.Now, &n.builder
	for end := start.Add(d); ; {
		n.Protocol.Advance(n.Now)
		b.Reset(0, b.Counter+1, n.Env.MTU+wire.Headroom)
		if n.Protocol.Fill(n.Now, b); b.Empty() {
			if n.Now == end {
				return said
			}
			n.Now = min(end, max(n.Now+1, n.Protocol.Deadline(n.Now)))
			continue
		}
		for body := b.Body(); len(body) > 0; {
			var message []byte
			_, message, body, _ = wire.NextMessage(body)
			said = append(said, Said{n.Now.Sub(start), slices.Clone(message)})
		}
		n.Protocol.Sent(n.Now, forwarder.SentFrame{Counter: b.Counter})
	}
}

// Graph implements forwarder.Links.
func (n *Node) Graph() *linkstate.Graph { return n.graph }

// LastHeard implements forwarder.Links.
func (n *Node) LastHeard(mesh.NodeID) (mesh.Time, bool) { return n.Now, true }

// ControlRate implements forwarder.Links.
func (*Node) ControlRate(mesh.Iface) mesh.Rate { return mesh.Rate6 }

// Deliver implements forwarder.Node.
func (n *Node) Deliver(_ mesh.Time, packet []byte) {
	n.Delivered = append(n.Delivered, slices.Clone(packet))
}

// Dropped implements forwarder.Node.
func (n *Node) Dropped(cause forwarder.Drop, packets int) { n.Drops[cause] += packets }

// Relaying implements forwarder.Node.
func (*Node) Relaying([]byte) {}

// InCard implements forwarder.Node.
func (*Node) InCard(mesh.Iface) int { return 0 }

// SelectorFailed implements forwarder.Node.
func (*Node) SelectorFailed(error) {}
