package soar

import (
	"time"

	"github.com/soarmesh/soarmesh/forwarder"
	"github.com/soarmesh/soarmesh/mesh"
)

// Turns share the channel among nodes, not flows, and a node between two that do not
// sense each other gets few. A one-hop flow queues nowhere, so no window slows it.
// Each data message therefore says how long others kept its packets waiting, and the
// sources of other flows who hear it send one least window in that time.

const (
	// The wait takes the high bits of a message's flags.
	waitShift = 4
	waitUnit  = 50 * time.Millisecond
	maxWait   = (1<<(8-waitShift) - 1) * waitUnit
	// usualWait is that of a few turns, which starves nobody.
	usualWait = 200 * time.Millisecond
	// A starved node is seldom heard, so its word fades slowly.
	yieldMemory = 5 * time.Second
	// However long others wait, a source keeps one part in leastShare of the channel.
	leastShare = 16
	// pacedBurst lets a paced source fill a turn.
	pacedBurst = 12
)

func (m *message) wait() time.Duration { return time.Duration(m.flags>>waitShift) * waitUnit }

func (m *message) setWait(d time.Duration) { m.flags |= flags(min(d, maxWait)/waitUnit) << waitShift }

// longestWait returns the most that a due packet has waited beyond its own timer, so
// a lossy link or an outage is no cause for others to yield.
func longestWait(f *flowState) (longest time.Duration) {
	now := f.now()
	for _, h := range f.held {
		if h.due <= now {
			longest = max(longest, f.node.now.Sub(h.since)-h.due.Sub(h.sinceClock))
		}
	}
	return longest
}

// yield is how a source paces a flow for the sake of others.
type yield struct {
	// excess is the worst recent wait beyond the usual, as it was when heard.
	excess time.Duration
	heard  mesh.Time
	// paced is when the packets sent so far would have gone if evenly spaced.
	paced mesh.Time
}

func (y *yield) remaining(now mesh.Time) time.Duration {
	return time.Duration(float64(y.excess) * max(0, 1-float64(now.Sub(y.heard))/float64(yieldMemory)))
}

// yieldTo slows this node's own flows for a message that was sent or heard on an interface.
func yieldTo(m *message, iface mesh.Iface, flows []*flowState) {
	excess := m.wait() - usualWait
	if excess <= 0 || !m.has(hasData) {
		return
	}
	for _, f := range flows {
		// Between one pair of nodes, the window already sees the wait.
		samePair := m.source == f.Source && m.destination == f.Destination || m.source == f.Destination && m.destination == f.Source
		if f.source == nil || samePair || !f.route.leavesBy(iface) {
			continue
		}
		if y, now := &f.source.yield, f.node.now; excess >= y.remaining(now) {
			y.excess, y.heard = excess, now
		}
	}
}

// spacing returns the time between a source's packets, or zero if it need not yield.
func (y *yield) spacing(f *flowState) time.Duration {
	if !f.clock.bulk || !f.route.exists() {
		return 0
	}
	return min(y.remaining(f.node.now)/windowIncrement, leastShare*forwarder.FrameCost(f.route.plan.Rate))
}

// allows returns how many of the packets wanted may go now.
func (y *yield) allows(f *flowState, wanted int) int {
	if spacing := y.spacing(f); spacing > 0 {
		return max(0, min(wanted, int(min(pacedBurst, f.node.now.Sub(y.paced)/spacing))))
	}
	return wanted
}

// count notes a new packet.
func (y *yield) count(f *flowState) {
	spacing := y.spacing(f)
	y.paced = max(y.paced, f.node.now.Add(-pacedBurst*spacing)).Add(spacing)
}

// opens returns when the next packet may go.
func (y *yield) opens(f *flowState) mesh.Time { return y.paced.Add(y.spacing(f)) }
