package soar

import (
	"math"
	"time"

	"github.com/soarmesh/soarmesh/linkstate"
	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/wire"
)

// A priority timer and a retransmission timer ask the same thing: has a better node
// got this packet? Each waits a few steps for every such node, and stops waiting
// for one as soon as it sends an ACK that lacks the packet.

const (
	// reaction is a node's time from hearing a frame to having its answer in the card.
	reaction = 250 * time.Microsecond
	// Waiting for a node ends when the odds that it has the packet unheard are this low.
	acceptedOdds = 0.1
	maxSteps     = 4
	// A bulk flow's ACKs are batched, which the first wait allows for.
	bulkAckSteps = 2
	maxRTO       = time.Second
	// The header of a frame with one packet, near enough for a timer.
	typicalHeader = wire.Overhead + 50
)

// other is a better node, as one that waits for it sees it.
type other struct {
	id  mesh.NodeID
	tag mesh.Tag
	// has is the chance that it heard the packet, and heard that it is heard here.
	has, heard float32
	steps      uint8
}

func describe(g *linkstate.Graph, self, node linkstate.Index, has float64) other {
	id, heard := g.Node(node).ID, g.BestDelivery(node, self)
	o := other{id: id, tag: id.Tag(), has: float32(has), heard: float32(heard), steps: 1}
	has, heard = min(has, 0.9), min(heard, 0.9)
	for odds := has / (1 - has) * (1 - heard); odds > acceptedOdds && o.steps < maxSteps; odds *= 1 - heard {
		o.steps++
	}
	return o
}

// step returns the priority delay δ: how long a neighbour needs to get a frame of
// this size on the air and heard.
func (p *protocol) step(rate mesh.Rate, size int) time.Duration {
	return rate.Cost(size) + p.waited.Smoothed + 2*p.waited.Variation + reaction
}

// remaining returns how long the nodes still awaited need to be heard.
func (h *held) remaining(f *flow) time.Duration {
	if h.awaited == 0 {
		return 0
	}
	steps := 0
	if !f.prompt {
		steps = bulkAckSteps
	}
	for i := range h.others {
		if h.awaited&(1<<i) != 0 {
			steps += int(h.others[i].steps)
		}
	}
	return time.Duration(steps) * h.step
}

// unheld returns the chance that none of the nodes still awaited has the packet.
func (h *held) unheld() float32 {
	chance := float32(1)
	for i := range h.others {
		if h.awaited&(1<<i) != 0 {
			chance *= 1 - h.others[i].has
		}
	}
	return chance
}

// startPriorityTimer makes a candidate wait for those before it in the list.
func (p *protocol) startPriorityTimer(f *flow, h *held, from *upstream, position int, step time.Duration) {
	h.since, h.sinceClock = p.now, p.clock(f)
	if p.paper {
		h.due = h.sinceClock.Add(time.Duration(position) * paperDelta)
		return
	}
	h.others, h.awaited, h.step = from.others, 1<<position-1, step
	h.due = h.sinceClock.Add(h.remaining(f))
}

// startRTO runs when the packet has left the card.
func (p *protocol) startRTO(f *flow, h *held) {
	h.inCard, h.doubted = false, false
	h.since, h.sinceClock = p.now, p.clock(f)
	if p.paper {
		h.due = h.sinceClock.Add(grow(f.rtt.Timeout(paperInitialRTO), h.tries-1))
		return
	}
	h.step = p.step(h.rate, typicalHeader+len(h.data()))
	// The candidates' own timers give the least RTO, and measurement may raise it.
	least := h.remaining(f) + h.step
	rto := min(max(least, f.rtt.Timeout(least)), 3*least)
	// Losses that the links predict are no sign of congestion.
	expected := int(2 / max(1-h.unheld(), 0.02))
	h.due = h.sinceClock.Add(grow(rto, min(h.tries-expected, maxSteps)) + p.jitter(h.step/4))
}

func grow(rto time.Duration, times int) time.Duration {
	if times > 0 {
		rto = time.Duration(float64(rto) * math.Pow(rtoGrowth, float64(times)))
	}
	return min(rto, maxRTO)
}

// jitter keeps nodes that heard the same frame from answering in the same slot.
func (p *protocol) jitter(limit time.Duration) time.Duration {
	return time.Duration(p.env.Rand.Int64N(int64(limit) + 1))
}

// ruleOut stops the wait for a node whose ACK, written after a time, lacks the
// packets that this node still holds.
func (p *protocol) ruleOut(f *flow, tag mesh.Tag, written mesh.Time) {
	for _, h := range f.held {
		if h.awaited == 0 || h.inCard || h.since > written {
			continue
		}
		for i := range h.others {
			if h.awaited&(1<<i) != 0 && h.others[i].tag == tag {
				h.awaited &^= 1 << i
				h.due = min(h.due, p.clock(f).Add(h.remaining(f)))
			}
		}
	}
}

// timedOut runs as a packet is sent although some better nodes never answered. More
// likely than not only their ACK was lost, so the other packets that wait for them
// give this one time to draw a new ACK.
func (p *protocol) timedOut(f *flow, h *held) {
	const likelyLost = 0.6
	for i := range h.others {
		if h.awaited&(1<<i) != 0 && h.tries > 0 {
			p.missed(&h.others[i], h.since)
		}
	}
	if h.doubted {
		return
	}
	for _, later := range f.held {
		if later != h && later.awaited != 0 && !later.inCard && !later.doubted && later.unheld() < likelyLost {
			if due := p.clock(f).Add(later.remaining(f) + later.step); due > later.due {
				later.due, later.doubted = due, true
			}
		}
	}
}
