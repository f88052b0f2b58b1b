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
	usualWait = 100 * time.Millisecond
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
func (p *protocol) longestWait(f *flow) (longest time.Duration) {
	clock := p.clock(f)
	for _, h := range f.held {
		if h.due <= clock {
			longest = max(longest, p.now.Sub(h.since)-h.due.Sub(h.sinceClock))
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

// noteWait takes a message that was sent or heard on an interface.
func (p *protocol) noteWait(m *message, iface mesh.Iface) {
	excess := m.wait() - usualWait
	if excess <= 0 || p.paper || !m.has(hasData) {
		return
	}
	for _, f := range p.active {
		// Between one pair of nodes, the window already sees the wait.
		samePair := m.source == f.source && m.destination == f.destination || m.source == f.destination && m.destination == f.source
		if f.origin == nil || samePair || f.route == nil || f.route.plan.Iface != iface {
			continue
		}
		if y := &f.origin.yield; excess >= y.remaining(p.now) {
			y.excess, y.heard = excess, p.now
		}
	}
}

// spacing returns the time between a source's packets, or zero if it need not yield.
func (p *protocol) spacing(f *flow) time.Duration {
	excess := f.origin.yield.remaining(p.now)
	if excess == 0 || f.prompt || f.route == nil || !f.route.exists() {
		return 0
	}
	return min(excess/windowIncrement, leastShare*forwarder.FrameCost(f.route.plan.Rate))
}

// paceAllows returns how many of the packets wanted may go now.
func (p *protocol) paceAllows(f *flow, wanted int) int {
	if spacing := p.spacing(f); spacing > 0 {
		return min(wanted, int(min(pacedBurst, p.now.Sub(f.origin.yield.paced)/spacing)))
	}
	return wanted
}

// pace counts a new packet.
func (p *protocol) pace(f *flow) {
	y, spacing := &f.origin.yield, p.spacing(f)
	y.paced = max(y.paced, p.now.Add(-pacedBurst*spacing)).Add(spacing)
}

// paceOpens returns when the source may begin a turn.
func (p *protocol) paceOpens(f *flow) mesh.Time {
	return f.origin.yield.paced.Add(time.Duration(min(leastBurst, f.queued())) * p.spacing(f))
}
