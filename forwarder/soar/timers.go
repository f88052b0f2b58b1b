package soar

import (
	"math"
	"math/bits"
	"time"

	"github.com/soarmesh/soarmesh/forwarder"
	"github.com/soarmesh/soarmesh/internal/receipt"
	"github.com/soarmesh/soarmesh/linkstate"
	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/ratecontrol"
	"github.com/soarmesh/soarmesh/wire"
)

// A priority timer and a retransmission timer ask the same thing: has a better node
// got this packet? Each waits a few steps for such nodes, and stops waiting for one
// as soon as it sends an ACK that lacks the packet.

const (
	// A step allows this much beyond what has been measured.
	stepMargin = 125 * time.Microsecond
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
	// Once one has denied having a bulk packet, this chance is enough to send it again at once.
	repairChance = 0.7
	// The RTO grows only after this many times the tries that the links predict.
	expectedMargin = 4
	maxBackoff     = 8
	maxRTO         = time.Second
	// rtoGrowth multiplies a timeout at each retransmission.
	rtoGrowth = 1.5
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

// wait is a held packet's wait for the better nodes that may have heard it.
type wait struct {
	// Those whose bit is in awaited have not said so either way.
	others  [maxCandidates]other
	awaited uint8
	// step is how long one of them needs to be heard.
	step time.Duration
	// lag is the delay of drivers and links that the steps leave out.
	lag time.Duration
	// unanswered counts the tries since one of them last spoke of it, and backoff
	// those of them that have grown the RTO.
	unanswered, backoff int
	// extended is set once it has waited for the answer to an earlier packet's repeat.
	extended bool
}

// lostChance returns the chance that none of the nodes still awaited has the packet.
func (w *wait) lostChance() float32 {
	chance := float32(1)
	for i := range w.others {
		if w.awaited&(1<<i) != 0 {
			chance *= 1 - w.others[i].has
		}
	}
	return chance
}

// timers sets when one flow's held packets are due.
type timers struct {
	f *flowState
	// The delay to a better node's ACK, from sending a packet and from hearing one.
	sent, heard ratecontrol.RTT
	// answered is when a better node was last heard.
	answered mesh.Time
}

// ackDelay returns the estimate for the packet's present wait.
func (t *timers) ackDelay(h *held) *ratecontrol.RTT {
	if h.tries == 0 {
		return &t.heard
	}
	return &t.sent
}

// step returns the priority delay δ: how long a neighbour needs to get a frame of
// this size on the air and heard. A bulk flow's nodes answer side by side, so there the
// turnaround counts once, and not in each step.
func (t *timers) step(rate mesh.Rate, size int, turnaround time.Duration) time.Duration {
	step := rate.Cost(size) + stepMargin
	if c := &t.f.clock; c.bulk {
		return step + stepMargin + c.turns.waitedQuiet.Smoothed + c.turns.waitedQuiet.Variation
	}
	// A light flow would rather risk a duplicate than wait out a busy channel.
	return step + turnaround/2 + t.f.node.waited.Smoothed/2
}

// patience returns how long after it was on the air the packet waits for the nodes
// that are still awaited.
func (t *timers) patience(h *held) time.Duration {
	if h.awaited == 0 {
		return 0
	}
	// A prompt flow's candidates answer one after another, by forwarding.
	steps := float64(bits.Len8(h.awaited))
	if f := t.f; f.clock.bulk {
		late := float64(f.ledger.progress - min(f.ledger.progress, h.seq))
		if late >= lateAfter && h.tries%2 == 1 && h.lostChance() > likelyLost {
			return 0
		}
		steps = t.bulkSteps(h) / (1 + late/lateAfter)
		if len(h.packet.Data) < smallPacket {
			steps *= smallPatience
		}
	}
	if h.tries > 0 {
		steps += senderSteps
	}
	if h.extended {
		steps *= 2
	}
	return h.lag + grow(time.Duration(steps*float64(h.step)), h.backoff)
}

// bulkSteps returns what the links predict, or the measured delay if that is longer.
func (t *timers) bulkSteps(h *held) float64 {
	var most uint8
	for i := range h.others {
		if h.awaited&(1<<i) != 0 {
			most = max(most, h.others[i].steps)
		}
	}
	predicted := bulkAckSteps + float64(most) + stepsPerPlace*float64(bits.OnesCount8(h.awaited)-1)
	delay := t.ackDelay(h)
	return max(predicted, float64(delay.Smoothed+2*delay.Variation-h.lag)/float64(h.step))
}

// startPriority makes a candidate wait for those before it in the list.
func (t *timers) startPriority(h *held, got arrival) {
	h.wait = wait{others: got.sender.others, awaited: 1<<got.position - 1, step: got.step}
	if t.f.clock.bulk {
		h.lag = got.turnaround / 2
	}
	h.due = h.sinceClock.Add(t.patience(h))
}

// sending runs as the packet is put in a frame.
func (t *timers) sending(h *held) {
	if h.awaited != 0 {
		t.timedOut(h)
	}
	h.others, h.awaited, h.extended = t.f.route.others, 1<<t.f.route.list.Len()-1, false
	h.unanswered++
}

// startRTO runs when the packet has left the card.
func (t *timers) startRTO(h *held) {
	h.lag = 0
	for _, o := range h.others[:bits.Len8(h.awaited)] {
		h.lag = max(h.lag, t.f.node.turnaround(h.frame.Iface, o.id))
	}
	if h.step = t.step(h.rate, typicalHeader+h.size(), h.lag); !t.f.clock.bulk {
		h.lag = h.lag/2 + replyWait
	}
	h.step += jitter(t.f.node.env, h.step/8)
	// Losses that the links predict are no sign of congestion.
	expected := int(expectedMargin / max(1-h.lostChance(), 0.02))
	h.backoff = min(h.unanswered-expected, maxBackoff)
	h.due = h.sinceClock.Add(t.patience(h))
}

func grow(rto time.Duration, times int) time.Duration {
	if times > 0 {
		rto = time.Duration(float64(rto) * math.Pow(rtoGrowth, float64(times)))
	}
	return min(rto, maxRTO)
}

// ruleOut stops the wait for a node whose ACK lacks the packets that this one still
// holds. The frame may have waited in its card, so it speaks only of what came well
// before it, or no later than the latest packet or frame that it acknowledges.
func (t *timers) ruleOut(from *forwarder.Heard, latest mesh.Time) {
	n, tag := t.f.node, from.Sender.Tag()
	age := from.Rate.Airtime(from.Size) + from.Rate.Cost(from.Size) + n.waited.Smoothed + n.waited.Variation
	receipts := receipt.Of(n.env, from.Iface)
	written := max(latest, n.now.Add(-age-receipts.Turnaround(from.Sender)))
	missed, exact := receipts.MissedBefore(n.now, from.Sender)
	for _, h := range t.f.held {
		if h.awaited == 0 || h.inCard || h.acked {
			continue
		}
		spoken := h.since <= written
		if sentThere := h.tries > 0 && h.frame.Iface == from.Iface; sentThere && from.Rate == mesh.Wired {
			// A cable may queue a frame for any time, but keeps the order. A burst is written at one instant.
			spoken = h.since < latest || receipts.Confirmed(from.Sender, h.frame.Counter)
		} else if sentThere && exact {
			spoken = h.since <= max(latest, missed) || receipts.Confirmed(from.Sender, h.frame.Counter)
		}
		for i := range h.others {
			if h.others[i].tag == tag && spoken {
				h.awaited &^= 1 << i
				h.unanswered, h.backoff = 0, 0
				if t.f.clock.bulk && h.tries > 0 && h.lostChance() > repairChance {
					h.awaited = 0
				}
			}
		}
		h.due = min(h.due, h.sinceClock.Add(t.patience(h)))
	}
}

// timedOut runs as a packet is sent although some better nodes never answered. Often
// only their ACK was lost, so the other packets that wait for them give this one time
// to draw a new ACK. If even that drew nothing, it goes on alone until one comes.
func (t *timers) timedOut(h *held) {
	f := t.f
	for i, o := range h.others {
		if h.awaited&(1<<i) != 0 && h.tries > 0 {
			f.node.routes.liveness.Missed(f.node.now, o.id, h.since, float64(o.has*o.heard))
		}
	}
	outage := h.unanswered > 1 && t.answered < h.since
	retry := f.now().Add(2 * (t.patience(h) + h.step))
	for _, later := range f.held {
		switch {
		case later == h || later.awaited == 0 || later.inCard:
		case outage && later.tries > 0:
			later.due = max(later.due, retry)
		case !h.extended && !later.extended && later.lostChance() < likelyLost:
			later.extended = true
			later.due = later.sinceClock.Add(t.patience(later))
		}
	}
}
