package forwarder

import (
	"net/netip"

	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/ratecontrol"
	"github.com/soarmesh/soarmesh/wire"
)

// Multicast is a deterministic state machine that carries a packet to many nodes.
// The methods that it shares with Protocol have the same contracts.
type Multicast interface {
	// SendToGroup takes over a packet from this node's host.
	SendToGroup(now mesh.Time, to Group, p *ratecontrol.Packet)
	Receive(now mesh.Time, from *Heard, message []byte) error
	Fill(now mesh.Time, b *wire.Builder)
	Piggyback(now mesh.Time, b *wire.Builder)
	Sent(now mesh.Time, frame SentFrame)
	Advance(now mesh.Time)
	Deadline(now mesh.Time) mesh.Time
	// Streams describes the streams that this node takes part in.
	Streams() []StreamStatus
}

// MulticastFactory names a multicast protocol and starts it.
type MulticastFactory struct {
	Name string
	Type wire.Type
	New  func(*Env, Memberships) Multicast
}

// Group is where a packet goes.
type Group struct {
	Address netip.Addr
	// Members are the other nodes that have joined, in order. The slice never changes.
	Members []mesh.NodeID
}

// Membership is a group that this node has joined.
type Membership struct {
	Group netip.Addr
	Since mesh.Time
}

// Memberships returns this node's groups, in a slice that never changes.
type Memberships func() []Membership

// StreamStatus is one node's view of what one source sends to one group. The
// counts are of packets.
type StreamStatus struct {
	Protocol string
	Source   mesh.NodeID
	// Group is the zero address for a flood, which has one stream for each source.
	Group netip.Addr
	// Sent counts first transmissions and Received first receptions. Dropped counts
	// a packet each time that it is given up, for one member or for several.
	Sent, Retransmitted, Received, Duplicates, Dropped uint64
	// Delivered went to the host, of the Expected that the source numbered while
	// this node was a member.
	Delivered, Expected uint64
	Queued              int
}
