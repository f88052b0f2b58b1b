// Package flow is the end-to-end half of every protocol, unicast or multicast. At a
// source it sorts the host's packets into lanes, queues them and numbers them. At a
// destination it drops duplicates and restores order. At every node it bounds the
// flows and expires them. A protocol is left to decide who forwards, when, and what
// it acknowledges.
//
// A protocol embeds Flow in its own state for a flow, and keeps those in a Table.
// Nothing here allocates for a packet.
package flow

import (
	"net/netip"
	"time"

	"github.com/soarmesh/soarmesh/forwarder"
	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/ratecontrol"
	"github.com/soarmesh/soarmesh/wire"
)

// Ends says whom a flow joins. A multicast flow has no Destination and no Boot.
type Ends struct {
	Source, Destination mesh.NodeID
	// Boot is the start of the destination that the flow is meant for.
	Boot  forwarder.BootTag
	Group netip.Addr
}

// Flow is one node's part in what one source sends in one lane.
type Flow struct {
	ID ID
	Ends
	Status forwarder.FlowStatus
	// Used is when the flow last had traffic. It expires from then.
	Used mesh.Time
	// Seen holds the packets that this node needs no other copy of.
	Seen Window

	// Lane and Next, the next packet's number, are set at the source.
	Lane Lane
	Next Seq
	// Queue is the lane's, and nil except in its latest flow. It is here for its sizes
	// and settings: packets leave by Pop and Clear, which count the drops.
	Queue *ratecontrol.FairQueue
	// QueuedSince is when the queue last stopped being empty.
	QueuedSince mesh.Time
	// Members are a group's, as of the source's latest packet.
	Members []mesh.NodeID

	// MaxWait is how long a packet may wait for earlier ones at a destination.
	MaxWait time.Duration

	shared     *shared
	active     bool
	begun, fed mesh.Time
	order      order
	member     member
}

// shared is the part of a Table that its flows use.
type shared struct {
	env       *forwarder.Env
	split     func([]byte) (packet, rest []byte)
	multicast bool
	joins     bool
	// gapped lists the flows that have packets behind a gap, and waiting counts those.
	gapped  []*Flow
	waiting int
}

func (f *Flow) flow() *Flow { return f }

// Key names one of the flow's packets.
func (f *Flow) Key(s Seq) Key { return Key{f.ID, s} }

// Number gives a source's next packet its number.
func (f *Flow) Number() Seq {
	f.Next++
	return f.Next - 1
}

// Count returns how many of the host's packets are in what has one number.
func (f *Flow) Count(data []byte) (packets int) {
	for ; len(data) > 0; packets++ {
		_, data = f.shared.split(data)
	}
	return packets
}

// Drop counts packets that are given up.
func (f *Flow) Drop(cause forwarder.Drop, packets int) {
	if packets > 0 {
		f.Status.Dropped += uint64(packets)
		f.shared.env.Node.Dropped(cause, packets)
	}
}

// Duplicate counts a copy that need not have been sent.
func (f *Flow) Duplicate(from *forwarder.Heard, packet []byte) {
	f.Status.Duplicates++
	from.DuplicateBytes += len(packet)
}

// Carried counts a packet that has been added to a frame, perhaps not for the first time.
func (f *Flow) Carried(b *wire.Builder, packet []byte, again bool) {
	use, count := wire.UseData, &f.Status.Sent
	if again {
		use, count = wire.UseRetransmission, &f.Status.Retransmitted
	}
	if f.shared.joins && IsTail(packet) {
		b.Continued(use, len(packet))
		return
	}
	*count++
	b.Carried(use, len(packet))
}
