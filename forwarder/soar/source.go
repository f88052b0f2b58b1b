package soar

import (
	"time"

	"github.com/soarmesh/soarmesh/forwarder"
	"github.com/soarmesh/soarmesh/internal/flow"
	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/ratecontrol"
)

const (
	// TCP needs a standing queue of about its time in the mesh. Sparse traffic passes it.
	queueTarget = 150 * time.Millisecond

	// A flow is prompt while it takes less than one part in promptShare of the
	// channel, beyond a burst of promptBurst. TCP is prompt only at a typist's pace,
	// because its ACKs are cheaper in batches.
	promptShare  = 12
	promptBurst  = 300 * time.Millisecond
	promptMemory = time.Second
	tcpPace      = 100 * time.Millisecond
)

// source is a flow's state at its source.
type source struct {
	window ratecontrol.Window
	// baseMoved is when an ACK last moved the ledger's base.
	baseMoved mesh.Time
	// busyUntil runs ahead of the present by the flow's recent load.
	busyUntil mesh.Time
	yield     yield
}

// enqueue returns the flow that has queued a host's packet, or nil if it is dropped.
func (n *node) enqueue(l flow.Lane, packet *ratecontrol.Packet) *flowState {
	cause := forwarder.DropNoRoute
	if _, known := n.env.Links.Graph().Index(l.To); known {
		if f := n.flows.Own(n.now, l); f == nil {
			cause = forwarder.DropFull
		} else if f.useSelector(n.chosenSelector()); f.currentRoute().exists() {
			return n.flows.Send(n.now, l, packet)
		}
	}
	n.env.Pool.Free(packet)
	n.env.Node.Dropped(cause, 1)
	return nil
}

// addLoad counts a packet's channel time, and reports whether the flow is now bulk.
func (s *source) addLoad(now mesh.Time, kind flow.Kind, cost time.Duration) (bulk bool) {
	load := promptShare * cost
	if kind == flow.TCP {
		load = max(load, tcpPace)
	}
	s.busyUntil = min(max(s.busyUntil, now).Add(load), now.Add(promptMemory))
	return s.busyUntil.Sub(now) > promptBurst
}

// windowAllows returns how many queued packets the window lets out now.
func (f *flowState) windowAllows() int {
	if f.Queued() == 0 {
		return 0
	}
	return max(0, min(f.source.window.Open(f.node.now), f.Queued()))
}

// ledgerRoom returns how many more packets the source can number.
func (f *flowState) ledgerRoom() int { return ledgerSize - int(f.Next-f.ledger.base) }

// admit numbers the next queued packet, if it fits in room. With cut, one that does not
// fit is numbered in two pieces, of which the first does.
func (f *flowState) admit(room int, cut bool) *held {
	longest := room
	if cut && room >= flow.LeastPiece && f.ledgerRoom() >= 2 {
		longest = f.node.env.MTU
	}
	packet := f.Pop(f.node.now, max(room, longest))
	if packet == nil {
		return nil
	}
	h := f.number(packet)
	if len(packet.Data) <= room {
		return h
	}
	if tail := f.Cut(packet, room); tail != nil {
		f.number(tail)
		return h
	}
	return nil // It is held, and goes in the next frame.
}

func (f *flowState) number(packet *ratecontrol.Packet) *held {
	f.source.window.Sent(f.node.now)
	return f.hold(f.Number(), packet)
}
