package perpacket

import (
	"slices"
	"time"

	"github.com/soarmesh/soarmesh/forwarder"
	"github.com/soarmesh/soarmesh/internal/flow"
	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/wire"
)

const (
	// MaxHops is the most transmitters that a packet passes.
	MaxHops = 32

	// A packet is held for maxHolding at one node, and is not expected after lifetime.
	maxHolding = 1500 * time.Millisecond
	lifetime   = 10 * time.Second
	// A false number can push a relay's window ahead, which then refuses the flow
	// until its source renews it.
	maxAge = 10 * time.Minute
	// TCP waits behind a gap for the longer of a fixed time and so many frames.
	leastWait  = 200 * time.Millisecond
	waitFrames = 100
)

// Flow is one node's part in a flow. S is what the protocol keeps for the flow, and H
// for each packet.
type Flow[S, H any] struct {
	flow.Flow
	// Held lists the packets that this node may yet send, oldest first.
	Held  []*Held[H]
	State S
	// rests is when the flow may next send.
	rests mesh.Time
}

// Header returns the header of one of the flow's packets.
func (f *Flow[S, H]) Header(s flow.Seq) Header { return Header{f.Key(s), f.Ends} }

// HasPackets reports whether the flow has any to send, now or later.
func (f *Flow[S, H]) HasPackets() bool { return len(f.Held)+f.Queued() > 0 }

// Table holds one protocol's flows at one node.
type Table[S, H any] struct {
	*flow.Table[*Flow[S, H]]
	env *forwarder.Env
	// relayed counts the packets held for other sources.
	relayed int
	spare   []*Held[H]
	scratch []byte
}

// NewTable returns an empty table for the protocol of this name.
func NewTable[S, H any](name string, env *forwarder.Env) *Table[S, H] {
	t := &Table[S, H]{env: env}
	t.Table = flow.NewTable(env, flow.Options[*Flow[S, H]]{
		Protocol: name, Lifetime: lifetime, MaxAge: maxAge, Split: split, Sweep: t.sweep,
		New: func(f flow.Flow) *Flow[S, H] { return &Flow[S, H]{Flow: f} },
	})
	return t
}

func (t *Table[S, H]) sweep(now mesh.Time, f *Flow[S, H]) (busy bool) {
	for len(f.Held) > 0 && now.Sub(f.Held[0].since) > maxHolding-flow.SweepInterval {
		t.giveUp(f, f.Held[0], forwarder.DropRetries)
	}
	return len(f.Held) > 0
}

// Join returns the flow of a packet that was heard, as flow.Table's does.
func (t *Table[S, H]) Join(now mesh.Time, h Header) (*Flow[S, H], error) {
	f, err := t.Table.Join(now, h.Flow, h.Ends)
	if f != nil && f.Source == t.env.ID && h.Seq >= f.Next {
		return nil, wire.ErrMalformed
	}
	return f, err
}

// Arrive takes a packet at its destination, and reports whether it is new. Only TCP
// waits for order.
func (f *Flow[S, H]) Arrive(now mesh.Time, from *forwarder.Heard, s flow.Seq, payload Payload) bool {
	if !f.Seen.Add(s) {
		f.Duplicates(from, payload)
		return false
	}
	if f.ID.IsTCP() {
		f.MaxWait = max(leastWait, waitFrames*forwarder.FrameCost(from.Rate))
	}
	f.Status.Received += uint64(f.Count(payload))
	f.ResequenceOrSkip(now, s, payload)
	return true
}

// Duplicates counts a payload that need not have been sent.
func (f *Flow[S, H]) Duplicates(from *forwarder.Heard, payload Payload) {
	for packet := range payload.Packets() {
		f.Duplicate(from, packet)
	}
}

// Deadline returns when Advance is next needed, or a packet is due.
func (t *Table[S, H]) Deadline(now mesh.Time) mesh.Time {
	deadline := t.Table.Deadline(now)
	for _, f := range t.Active() {
		deadline = flow.Sooner(now, deadline, f.rests)
		for _, h := range f.Held {
			deadline = flow.Sooner(now, deadline, h.Due)
		}
	}
	return deadline
}

// Flows describes the flows whose packets this node has handled. The protocol
// completes each description.
func (t *Table[S, H]) Flows(complete func(*Flow[S, H], *forwarder.FlowStatus)) []forwarder.FlowStatus {
	all := t.Describe(func(f *Flow[S, H], s *forwarder.FlowStatus) {
		s.Queued += len(f.Held)
		complete(f, s)
	})
	return slices.DeleteFunc(all, func(s forwarder.FlowStatus) bool { return s.Sent+s.Received+s.Dropped == 0 && s.Queued == 0 })
}
