package soar

import (
	"math"
	"math/bits"
	"time"

	"github.com/soarmesh/soarmesh/linkstate"
	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/ratecontrol"
	"github.com/soarmesh/soarmesh/wire"
)

// A priority timer and a retransmission timer ask the same thing: has a better node
// got this packet? Each waits a few steps for such nodes, and stops waiting for one
// as soon as it sends an ACK that lacks the packet.

const (
	// reaction is a node's time from hearing a frame to having its answer in the card.
	reaction = 250 * time.Microsecond
	// Waiting for a node ends when the odds that it has the packet unheard are this low.
	acceptedOdds = 0.1
	maxSteps     = 4
	// A bulk flow's ACKs are batched, and go out side by side: the wait is this many
	// steps, those of the node hardest to hear, and a fraction for each other.
	bulkAckSteps  = 2
	stepsPerPlace = 0.25
	// A sender waits this much longer than its last candidate.
	senderSteps = 0.5
	// A packet that later ones have overtaken holds up the destination. Its waits
	// halve once lateAfter are ahead, and on a weak link it is then sent in pairs.
	lateAfter = 24
	// A small packet is cheap to send in vain.
	smallPacket   = 200
	smallPatience = 0.6
	// With this chance that no candidate has it, an unanswered packet is taken as lost.
	likelyLost = 0.5
	// The RTO grows only after this many times the tries that the links predict.
	expectedMargin = 4
	maxBackoff     = 8
	maxRTO         = time.Second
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
func (p *protocol) step(f *flow, rate mesh.Rate, size int) time.Duration {
	step := rate.Cost(size) + reaction
	if f.prompt || p.paper {
		// A light flow would rather risk a duplicate than wait out a busy channel.
		return step + p.waited.Smoothed/2
	}
	return step + p.waitedQuiet.Smoothed + p.waitedQuiet.Variation
}

// patience returns how long after it was on the air the packet waits for the nodes
// that are still awaited.
func (h *held) patience(f *flow) time.Duration {
	if h.awaited == 0 {
		return 0
	}
	// A prompt flow's candidates answer one after another, by forwarding.
	steps := float64(bits.Len8(h.awaited))
	if !f.prompt {
		late := float64(f.progress - min(f.progress, h.seq))
		if late >= lateAfter && h.tries%2 == 1 && h.unheld() > likelyLost {
			return 0
		}
		steps = h.bulkSteps(f) / (1 + late/lateAfter)
		if len(h.data()) < smallPacket {
			steps *= smallPatience
		}
	}
	if h.tries > 0 {
		steps += senderSteps
	}
	if h.doubted {
		steps *= 2
	}
	return grow(time.Duration(steps*float64(h.step)), h.backoff)
}

// bulkSteps returns what the links predict, or the measured delay if that is longer.
func (h *held) bulkSteps(f *flow) float64 {
	var most uint8
	for i := range h.others {
		if h.awaited&(1<<i) != 0 {
			most = max(most, h.others[i].steps)
		}
	}
	predicted := bulkAckSteps + float64(most) + stepsPerPlace*float64(bits.OnesCount8(h.awaited)-1)
	delay := f.ackDelay(h)
	return max(predicted, float64(delay.Smoothed+2*delay.Variation)/float64(h.step))
}

// ackDelay returns the estimate for the packet's present wait.
func (f *flow) ackDelay(h *held) *ratecontrol.RTT {
	if h.tries == 0 {
		return &f.overheard
	}
	return &f.rtt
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
	h.due = h.sinceClock.Add(h.patience(f))
}

// startRTO runs when the packet has left the card.
func (p *protocol) startRTO(f *flow, h *held) {
	h.inCard, h.doubted = false, false
	h.since, h.sinceClock = p.now, p.clock(f)
	if p.paper {
		h.due = h.sinceClock.Add(grow(f.rtt.Timeout(paperInitialRTO), h.tries-1))
		return
	}
	h.step = p.step(f, h.rate, typicalHeader+len(h.data()))
	h.step += p.jitter(h.step / 8)
	// Losses that the links predict are no sign of congestion.
	expected := int(expectedMargin / max(1-h.unheld(), 0.02))
	h.backoff = min(h.unanswered-expected, maxBackoff)
	h.due = h.sinceClock.Add(h.patience(f))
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
		if h.awaited == 0 || h.inCard {
			continue
		}
		for i := range h.others {
			if h.others[i].tag == tag && h.since <= written {
				h.awaited &^= 1 << i
				h.unanswered, h.backoff = 0, 0
			}
		}
		h.due = min(h.due, h.sinceClock.Add(h.patience(f)))
	}
}

// timedOut runs as a packet is sent although some better nodes never answered. Often
// only their ACK was lost, so the other packets that wait for them give this one time
// to draw a new ACK. If even that drew nothing, it goes on alone until one comes.
func (p *protocol) timedOut(f *flow, h *held) {
	for i, o := range h.others {
		if h.awaited&(1<<i) != 0 && h.tries > 0 {
			p.liveness.Missed(p.now, o.id, h.since, float64(o.has*o.heard))
		}
	}
	outage := h.unanswered > 1 && f.answered < h.since
	retry := p.clock(f).Add(2 * (h.patience(f) + h.step))
	for _, later := range f.held {
		switch {
		case later == h || later.awaited == 0 || later.inCard:
		case outage && later.tries > 0:
			later.due = max(later.due, retry)
		case !h.doubted && !later.doubted && later.unheld() < likelyLost:
			later.doubted = true
			later.due = later.sinceClock.Add(later.patience(f))
		}
	}
}
