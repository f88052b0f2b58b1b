// Package forwarder is the interface between a node and its forwarding
// protocols, and what those protocols share.
package forwarder

import (
	"errors"
	"time"

	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/ratecontrol"
	"github.com/soarmesh/soarmesh/wire"
)

// Protocol is a deterministic state machine that carries packets between nodes.
// A node starts one when it first has a packet or a message for it.
type Protocol interface {
	// Send takes over a packet from this node's host.
	Send(now mesh.Time, to mesh.NodeID, p *ratecontrol.Packet)
	// Receive handles one of the protocol's messages, which is valid only in the
	// call. The node counts an error and carries on.
	Receive(now mesh.Time, from *Heard, message []byte) error
	// Fill is offered an empty frame whenever a card has room. To send, it sets
	// the frame's rate and adds messages.
	Fill(now mesh.Time, b *wire.Builder)
	// Piggyback is offered what room is left in every broadcast frame, whoever
	// began it.
	Piggyback(now mesh.Time, b *wire.Builder)
	// Sent tells every protocol that a frame has left the card, or was lost with it.
	Sent(now mesh.Time, frame SentFrame)
	// Advance runs timers. It is called whenever time has moved, before anything
	// else, so it must be cheap when nothing is due.
	Advance(now mesh.Time)
	// Deadline returns the first time after now at which Advance or Fill will have
	// something new to do. What already waits for the card needs no deadline.
	Deadline(now mesh.Time) mesh.Time
	// Flows describes the flows that this node takes part in.
	Flows(now mesh.Time) []FlowStatus
}

// Factory names a protocol and starts it. Another module's needs a name of
// lower-case letters, digits and hyphens, and a Type from 192 to 223, both its
// own. Package lab runs it in the simulator, and package daemon on real interfaces.
type Factory struct {
	Name string
	Type wire.Type
	New  func(*Env) Protocol
}

// ErrFull reports a message or packet dropped because a table was at its limit.
var ErrFull = errors.New("table full")

// Heard describes the frame that a message came in.
type Heard struct {
	Sender mesh.NodeID
	// Iface is the receiver's interface and SenderIface the sender's.
	Iface, SenderIface mesh.Iface
	Rate               mesh.Rate
	// Unicast is set if no other node heard the frame. Rate is then the sender's estimate.
	Unicast bool
	// Size is the whole frame's.
	Size int
	// DuplicateBytes is for the protocol to raise by each packet that was sent to
	// this node although the node, or a better-placed one, already had it.
	DuplicateBytes int
}

// SentFrame describes a frame that has left the card.
type SentFrame struct {
	Iface   mesh.Iface
	Counter wire.Counter
	// Waited is the time in the card beyond the frame's own airtime, counted from
	// when the frame before it left.
	Waited time.Duration
	// Acked reports the MAC ACK of a unicast frame. Such frames may be reported out of order.
	Acked bool
	// Tries is zero unless the driver gave a verdict, and at least one if it did.
	Tries int
	// Rate is set if the card chose the rate itself.
	Rate mesh.Rate
}

// Role is a node's part in a flow.
type Role = string

// The roles.
const (
	Source      Role = "source"
	Relay       Role = "relay"
	Destination Role = "destination"
)

// FlowStatus is one node's view of one flow. The counts are of packets.
type FlowStatus struct {
	Protocol            string
	Source, Destination mesh.NodeID
	Role                Role
	// Sent counts first transmissions and Received first receptions.
	Sent, Retransmitted, Received, Duplicates, Dropped uint64
	Queued, Window                                     int
	RTO                                                time.Duration
}
