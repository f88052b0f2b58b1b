// Package fanouttest runs one multicast protocol by itself, for that protocol's tests.
package fanouttest

import (
	"encoding/binary"
	"math/rand/v2"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/soarmesh/soarmesh/forwarder"
	"github.com/soarmesh/soarmesh/linkstate"
	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/ratecontrol"
	"github.com/soarmesh/soarmesh/wire"
)

const (
	mtu  = 1400
	tick = time.Millisecond
)

// Group is what every node but the first has joined.
var Group = netip.AddrFrom4([4]byte{239, 1, 2, 3})

// Packet returns an IPv4 packet to Group that ends in a number.
func Packet(number byte) []byte {
	return append(append([]byte{0x45, 0, 0, 21, 0, 0, 0, 0, 1, 17, 0, 0, 10, 0, 0, 1}, Group.AsSlice()...), number)
}

// Node is one of a chain of nodes numbered from 1, with the protocol running on it.
type Node struct {
	forwarder.Multicast
	Env forwarder.Env
	Now mesh.Time
	// Delivered holds the last byte of each packet that the host got.
	Delivered []byte

	graph   *linkstate.Graph
	counter wire.Counter
}

// New starts a protocol on one node of a chain whose links deliver nine frames in ten.
func New(factory forwarder.MulticastFactory, id mesh.NodeID, length int) *Node {
	nodes := make([]linkstate.Node, length)
	var links []linkstate.Link
	for i := range linkstate.Index(length) {
		if nodes[i] = (linkstate.Node{ID: mesh.NodeID(i + 1), Channels: []mesh.Channel{1}}); i > 0 {
			nodes[i].Groups = []netip.Addr{Group}
			links = append(links, linkstate.Link{From: i - 1, To: i, Rate: mesh.Rate6, Delivery: 0.9}, linkstate.Link{From: i, To: i - 1, Rate: mesh.Rate6, Delivery: 0.9})
		}
	}
	n := &Node{Now: mesh.Time(time.Hour), graph: linkstate.NewGraph(nodes, links)}
	n.Env = forwarder.Env{ID: id, MTU: mtu, Rand: rand.New(rand.NewPCG(1, uint64(id))), Pool: ratecontrol.NewPool(4096), Links: world{n}, Node: world{n}}
	var joined []forwarder.Membership
	if id > 1 {
		joined = []forwarder.Membership{{Group: Group, Since: 1}}
	}
	n.Multicast = factory.New(&n.Env, func() []forwarder.Membership { return joined })
	n.Advance(n.Now)
	return n
}

type world struct{ n *Node }

func (w world) Graph() *linkstate.Graph                 { return w.n.graph }
func (w world) LastHeard(mesh.NodeID) (mesh.Time, bool) { return w.n.Now, true }
func (world) ControlRate(mesh.Iface) mesh.Rate          { return mesh.Rate6 }
func (world) Relaying([]byte)                           {}
func (world) InCard(mesh.Iface) int                     { return 0 }
func (world) Dropped(forwarder.Drop, int)               {}
func (world) SelectorFailed(error)                      {}
func (w world) Deliver(_ mesh.Time, packet []byte) {
	w.n.Delivered = append(w.n.Delivered, packet[len(packet)-1])
}

// Send gives the protocol a packet of the host's.
func (n *Node) Send(number byte, members ...mesh.NodeID) {
	n.SendToGroup(n.Now, forwarder.Group{Address: Group, Members: members}, n.Env.Pool.Copy(Packet(number)))
}

// Hear gives the protocol a message.
func (n *Node) Hear(from mesh.NodeID, message []byte) error {
	return n.Receive(n.Now, &forwarder.Heard{Sender: from, Rate: mesh.Rate6, Size: wire.Overhead + len(message)}, message)
}

// Step lets time pass, and returns the messages of the one frame that is then sent.
func (n *Node) Step(d time.Duration) (messages [][]byte) {
	n.Now = n.Now.Add(d)
	n.Advance(n.Now)
	var b wire.Builder
	b.Reset(0, n.counter, mtu+wire.Headroom)
	if n.Fill(n.Now, &b); b.Empty() {
		return nil
	}
	n.Piggyback(n.Now, &b)
	n.Sent(n.Now, forwarder.SentFrame{Counter: n.counter})
	n.counter++
	for body := b.Body(); len(body) > 0; {
		var message []byte
		_, message, body, _ = wire.NextMessage(body)
		messages = append(messages, message)
	}
	return messages
}

// Fuzz feeds each node of a chain of three a script of messages, beginning with
// what they really say. A node must not panic, and must free all that it took.
func Fuzz(f *testing.F, factory forwarder.MulticastFactory) {
	start := func() []*Node {
		nodes := []*Node{New(factory, 1, 3), New(factory, 2, 3), New(factory, 3, 3)}
		nodes[0].Send(1, 2, 3)
		nodes[0].Send(2, 2, 3)
		return nodes
	}
	var script []byte
	nodes := start()
	for range 300 {
		for i, n := range nodes {
			for _, message := range n.Step(tick) {
				script = append(binary.BigEndian.AppendUint16(append(script, byte(i)), uint16(len(message))), message...)
				for j := max(i-1, 0); j <= min(i+1, 2); j++ {
					if j != i {
						_ = nodes[j].Hear(n.Env.ID, message)
					}
				}
			}
		}
	}
	if !slices.Contains(nodes[2].Delivered, 1) {
		f.Fatal("the first packet did not cross the chain, so the seed would cover little")
	}
	f.Add(script)
	f.Fuzz(func(t *testing.T, script []byte) {
		for _, n := range start() {
			for r := wire.NewReader(script); r.Len() > 0; {
				n.Step(20 * tick)
				from, message := mesh.NodeID(r.Uint8()%3+1), r.Bytes(int(r.Uint16()))
				if from != n.Env.ID && len(message) <= wire.MaxFrame {
					_ = n.Hear(from, slices.Clone(message))
				}
			}
			for range 200 {
				n.Step(time.Second)
			}
			if lent, streams := n.Env.Pool.Lent(), n.Streams(); lent > 0 || len(streams) > 0 {
				t.Errorf("node %v still holds %d buffers and %d streams", n.Env.ID, lent, len(streams))
			}
		}
	})
}
