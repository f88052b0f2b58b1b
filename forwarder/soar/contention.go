package soar

import (
	"time"

	"github.com/soarmesh/soarmesh/forwarder"
	"github.com/soarmesh/soarmesh/internal/receipt"
	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/wire"
)

// When a turn ends, the relay that it was for goes first. Others wait a slot, short frames
// wait longer still, so that they gather, and the node that had the turn waits longest.

const (
	// A slot is the time in which a node's claim reaches the others: the delay one way, and
	// a frame, though of at most slotFrame, since a longer one is sensed meanwhile.
	slotFrame = 800 * time.Microsecond
	// Short frames wait this many slots more than turns do.
	shortSlots = 2
	// The backoff grows by a slot with each clash, and keeps this share with each turn.
	maxBackoffSlots = 6
	backoffKept     = 0.8
	// A node that has heard no other's claim for this long has the channel to itself.
	rivalMemory = 500 * time.Millisecond
	mostRivals  = 2
)

// contention is when this node may next take one channel.
type contention struct {
	oneWay, slot time.Duration
	backoffSlots float64
	// gap is the wait after the latest claim.
	gap time.Duration
	// Nothing begins before resume, and no turn before denied or stoodBack.
	resume, denied, stoodBack mesh.Time
	// endsHere is the last node whose turn was for this one as its destination.
	endsHere mesh.Tag
	// stranger is when a turn was last heard in a flow that this node has no part in.
	stranger mesh.Time
}

// heir is a relay's right to follow the node that has sent it a turn's packets.
type heir struct {
	of   mesh.Tag
	wait time.Duration
	// scattered is set if no one candidate takes most of that node's packets.
	scattered bool
}

// opens returns when a frame may begin outside a turn of this node's. The heir is nil for a short one.
func (c *channel) opens(h *heir) mesh.Time {
	switch last := c.floor.last(); {
	case h == nil && c.endsHere == last.holder:
		// It does not start early, as a turn does, since it is to speak of the last frame too.
		return max(c.resume, last.until.Add(c.oneWay))
	case h == nil:
		return max(c.resume, last.until.Add(c.oneWay+c.gap+shortSlots*c.slot))
	case h.of == last.holder:
		return max(c.resume, c.denied, c.stoodBack, last.until.Add(h.wait))
	default:
		return max(c.resume, c.denied, c.stoodBack, last.until.Add(c.gap))
	}
}

// heardTurn is what one message says of its sender's turn.
type heardTurn struct {
	// on is set for a data frame of the turn, and heralded for the frame that opens it.
	on, heralded bool
	until        mesh.Time
}

// heard takes the claim or the grant in a message, whose flow may be nil.
func (t *turns) heard(from *forwarder.Heard, m *message, f *flowState) (turn heardTurn) {
	if from.Rate == mesh.Wired {
		return turn
	}
	c, self, sender := t.channel(from.Iface), t.env.ID.Tag(), from.Sender.Tag()
	oneWay, frame := receipt.Of(t.env, from.Iface).Turnaround(from.Sender)/2, forwarder.FrameCost(from.Rate)
	// What is heard is already old, and what is written takes time to reach the air.
	aired := t.now.Add(-oneWay)
	switch bulk := m.has(hasData) && !m.has(isPrompt); {
	case bulk && m.more > 0:
		c.oneWay, c.slot, turn.on = oneWay, oneWay+min(frame, slotFrame), true
		relayed := m.list.Len() > 1 || !m.list.Has(m.destination.Tag())
		t.claimed(c, claim{sender, aired.Add(moreTime(from.Rate, m.more)), true, sideOf(f, m, sender)}, relayed)
	case bulk:
		turn.on = t.now.Sub(c.floor.until(sender)) < c.slot+frame
		c.floor.release(sender, aired)
	case m.denied && m.holder == self:
		c.own.end()
		c.denied = aired.Add(m.left)
	case m.left > 0 && !m.denied && m.holder != self:
		c.slot, turn.heralded = max(c.slot, oneWay+from.Rate.Cost(from.Size)), m.holder == sender
		t.claimed(c, claim{m.holder, aired.Add(m.left), turn.heralded, sideOf(f, m, sender)}, true)
	}
	if f == nil && (m.more > 0 || m.left > 0) {
		c.stranger = t.now
	}
	if t.changed(); t.now >= c.own.until {
		// All who wait would otherwise start in the same slot.
		c.resume = max(c.resume, t.now.Add(jitter(t.env, from.Rate.Cost(0))))
	}
	turn.until = c.floor.until(sender)
	return turn
}

// sideOf places the turn that a message speaks of. A grant has its receiver's rank, which
// is better than the holder's.
func sideOf(f *flowState, m *message, sender mesh.Tag) side {
	switch {
	case f == nil || m.rank == f.rank:
		return unrelated
	case m.rank > f.rank:
		return upstreamSide
	case m.left > 0 && m.holder != sender && f.route.exists() && !f.route.list.Has(m.holder):
		return unrelated
	}
	return downstream
}

// claimed takes another node's claim. Of two turns that clash, the one further along the
// same flow goes on, since it drowns the other and is not drowned. Otherwise the shorter does.
func (t *turns) claimed(c *channel, other claim, relayed bool) {
	c.floor.add(t.now, other)
	if c.gap = t.backoff(c); relayed {
		c.gap += c.slot
	}
	if t.now >= c.own.until || c.own.left == 0 || !c.own.yields || other.until.Sub(t.now) <= c.slot {
		return
	}
	longer := c.own.until.Sub(other.until)
	yields := longer > 0
	if other.side != unrelated {
		yields = other.side == downstream
	} else if longer.Abs() <= 2*c.slot {
		yields = t.env.ID.Tag() > other.holder // The two may differ on which is shorter.
	}
	if yields {
		c.clashed()
	}
}

// clashed ends this node's turn, and makes the next wait longer.
func (c *channel) clashed() {
	c.own.end()
	c.backoffSlots = min(c.backoffSlots+1, maxBackoffSlots)
}

func (c *contention) won() { c.backoffSlots *= backoffKept }

func (t *turns) backoff(c *channel) time.Duration {
	return jitter(t.env, time.Duration(c.backoffSlots*float64(c.slot)))
}

// standBack follows this node's turn. If others want the channel, it waits until one of them would be heard.
func (t *turns) standBack(c *channel, rate mesh.Rate) {
	if t.now.Sub(c.floor.last().until) < rivalMemory {
		wait := 2*c.oneWay + max(2*slotFrame, forwarder.FrameCost(rate)*5/4)
		c.stoodBack = t.now.Add(wait + t.backoff(c))
	}
}

// rivals estimates how many others contend for a turn, from how long this node's
// frames have waited: each rival goes first half the time, and costs it a frame.
func (t *turns) rivals(frame time.Duration) float64 {
	const backoffShare = 0.1
	framesWaited := float64(t.waited.Smoothed)/float64(frame) - backoffShare
	return min(mostRivals, 2*max(0, framesWaited))
}

// defers thins out the contenders where no wave orders them, as p-persistent CSMA does. With
// n rivals, a bulk flow goes ahead one time in n+1, and otherwise lets most of a frame time pass.
func (t *turns) defers(b *wire.Builder, data bool) bool {
	frame := forwarder.FrameCost(b.Rate)
	if t.mine(b.Iface) {
		return false
	}
	odds := t.rivals(frame)
	if data {
		// A long turn is the cheapest to contend for.
		odds /= 1 + float64(t.backlog(b.Iface, 8*frame))/float64(3*frame)
	} else {
		odds /= 2
	}
	if t.env.Rand.Float64()*(1+odds) < 1 {
		return false
	}
	t.channel(b.Iface).resume = t.now.Add(frame*2/3 + jitter(t.env, frame/8))
	return true
}
