// Package protocoltest is the fake node of the protocols' tests. Its graph is fixed,
// its time is virtual, its card takes no time, and frames go only where a test puts them.
package protocoltest

import (
	"cmp"
	"encoding/binary"
	"math/rand/v2"
	"net/netip"
	"slices"
	"time"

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

// Group is what every node but the first has joined.
var Group = netip.AddrFrom4([4]byte{239, 1, 2, 3})

// Packet returns an IPv4 packet to Group, of a size from 24 up, with a number in it.
func Packet(number, size int) []byte {
	p := make([]byte, size)
	p[0] = 0x45
	binary.BigEndian.PutUint16(p[2:], uint16(size))
	copy(p[16:], Group.AsSlice())
	binary.BigEndian.PutUint32(p[20:], uint32(number))
	return p
}

// Clock is the time of one node, or of all in a Mesh.
type Clock struct{ Now mesh.Time }

// Wait lets time pass with no frame sent.
func (c *Clock) Wait(d time.Duration) { c.Now = c.Now.Add(d) }

// machine is what forwarder.Protocol and forwarder.Multicast have in common.
type machine interface {
	Receive(mesh.Time, *forwarder.Heard, []byte) error
	Fill(mesh.Time, *wire.Builder)
	Piggyback(mesh.Time, *wire.Builder)
	Sent(mesh.Time, forwarder.SentFrame)
	Advance(mesh.Time)
	Deadline(mesh.Time) mesh.Time
}

// Node stands in for the node and its link state, and records what it is told.
type Node struct {
	*Clock
	Env *forwarder.Env
	// Start sets Protocol, and StartMulticast the other.
	Protocol  forwarder.Protocol
	Multicast forwarder.Multicast
	// View is the graph that the protocol sees.
	View *linkstate.Graph

	Delivered [][]byte
	Drops     map[forwarder.Drop]int
	// Duplicates sums the DuplicateBytes of all that it has heard.
	Duplicates int

	running machine
	heard   map[mesh.NodeID]mesh.Time
	builder wire.Builder
}

// New returns one of a graph's nodes, with no protocol yet.
func New(g *linkstate.Graph, id mesh.NodeID) *Node {
	n := &Node{Clock: &Clock{mesh.Time(time.Hour)}, View: g, Drops: map[forwarder.Drop]int{}, heard: map[mesh.NodeID]mesh.Time{}}
	n.Env = &forwarder.Env{
		ID: id, Boot: Boot, MTU: MTU, Rand: rand.New(rand.NewPCG(1, uint64(id-1))),
		Pool: ratecontrol.NewPool(4096), Links: services{n}, Node: services{n},
	}
	return n
}

type services struct{ *Node }

func (s services) Graph() *linkstate.Graph                    { return s.View }
func (s services) LastHeard(id mesh.NodeID) (mesh.Time, bool) { return s.heard[id], true }
func (s services) Deliver(_ mesh.Time, p []byte)              { s.Delivered = append(s.Delivered, slices.Clone(p)) }
func (s services) Dropped(cause forwarder.Drop, packets int)  { s.Drops[cause] += packets }
func (services) ControlRate(mesh.Iface) mesh.Rate             { return Rate }
func (services) Relaying([]byte)                              {}
func (services) InCard(mesh.Iface) int                        { return 0 }
func (services) SelectorFailed(error)                         {}

// Start runs a unicast protocol on the node.
func (n *Node) Start(f forwarder.Factory) *Node {
	n.Protocol = f.New(n.Env)
	n.running = n.Protocol
	n.running.Advance(n.Now)
	return n
}

// StartMulticast runs a multicast protocol on the node.
func (n *Node) StartMulticast(f forwarder.MulticastFactory) *Node {
	var joined []forwarder.Membership
	if n.Env.ID > 1 {
		joined = []forwarder.Membership{{Group: Group, Since: 1}}
	}
	n.Multicast = f.New(n.Env, func() []forwarder.Membership { return joined })
	n.running = n.Multicast
	n.running.Advance(n.Now)
	return n
}

// Send gives the protocol count packets of the MTU, numbered from first.
func (n *Node) Send(to mesh.NodeID, first, count int) {
	n.running.Advance(n.Now)
	for i := range count {
		n.Protocol.Send(n.Now, to, n.Env.Pool.Copy(Packet(first+i, MTU)))
	}
}

// SendToGroup gives the protocol one short packet.
func (n *Node) SendToGroup(number int, members ...mesh.NodeID) {
	n.Multicast.SendToGroup(n.Now, forwarder.Group{Address: Group, Members: members}, n.Env.Pool.Copy(Packet(number, 24)))
}

// Numbers returns the numbers of the packets delivered.
func (n *Node) Numbers() (numbers []int) {
	for _, p := range n.Delivered {
		numbers = append(numbers, int(binary.BigEndian.Uint32(p[20:])))
	}
	return numbers
}

// Hear gives the protocol messages from a neighbour, each as a frame of its own, and
// returns the first error.
func (n *Node) Hear(sender mesh.NodeID, messages ...[]byte) (first error) {
	n.heard[sender] = n.Now
	for _, m := range messages {
		first = cmp.Or(first, n.HearFrame(sender, m))
	}
	return first
}

// HearFrame is Hear for messages that share a frame.
func (n *Node) HearFrame(sender mesh.NodeID, messages ...[]byte) (first error) {
	n.running.Advance(n.Now)
	n.heard[sender] = n.Now
	from := forwarder.Heard{Sender: sender, Rate: Rate, Size: wire.Overhead}
	for _, m := range messages {
		from.Size += wire.MessageOverhead + len(m)
	}
	for _, m := range messages {
		first = cmp.Or(first, n.running.Receive(n.Now, &from, m))
	}
	n.Duplicates += from.DuplicateBytes
	return first
}

// PullFrame returns the messages of the frame that the node sends now, if any.
func (n *Node) PullFrame() (messages [][]byte) {
	n.running.Advance(n.Now)
	b := &n.builder
	b.Reset(0, b.Counter+1, n.Env.MTU+wire.Headroom)
	if n.running.Fill(n.Now, b); b.Empty() {
		return nil
	}
	n.running.Piggyback(n.Now, b)
	for body := b.Body(); len(body) > 0; {
		var message []byte
		_, message, body, _ = wire.NextMessage(body)
		messages = append(messages, slices.Clone(message))
	}
	n.running.Sent(n.Now, forwarder.SentFrame{Counter: b.Counter})
	return messages
}

// Pull returns the messages of all the frames that are due.
func (n *Node) Pull() (messages [][]byte) {
	for frame := n.PullFrame(); frame != nil; frame = n.PullFrame() {
		messages = append(messages, frame...)
	}
	return messages
}

// Said is a message that the protocol sent, and how long into a Run.
type Said struct {
	After   time.Duration
	Message []byte
}

// Run lets time pass from deadline to deadline, with nobody to hear the node.
func (n *Node) Run(d time.Duration) (said []Said) {
	for start, end := n.Now, n.Now.Add(d); ; n.Now = min(end, max(n.Now+1, n.running.Deadline(n.Now))) {
		for _, message := range n.Pull() {
			said = append(said, Said{n.Now.Sub(start), message})
		}
		if n.Now == end {
			return said
		}
	}
}
