package soar

import (
	"slices"
	"time"

	"github.com/soarmesh/soarmesh/forwarder"
	"github.com/soarmesh/soarmesh/forwarder/internal/hop"
	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/ratecontrol"
	"github.com/soarmesh/soarmesh/wire"
)

// Broadcasts get no exponential backoff, and no RTS or CTS. Bulk senders therefore take
// turns. Each data frame claims the time for which its sender means to go on, and the
// receiver's answers repeat the claim for those who cannot hear the sender. A claim
// only delays others, so a missed frame costs a little contention and never a deadlock.

const (
	// A turn lasts turnLength and turnarounds, or leastTurnFrames full frames if that is
	// longer. A relay may take twice as long, to pass on all that it was given.
	turnLength      = 35 * time.Millisecond
	turnarounds     = 4
	leastTurnFrames = 6
)

// turns decides when this node's flows may begin a frame.
type turns struct {
	env *forwarder.Env
	// backlog returns the channel time of the bulk packets that are ready, up to a limit.
	backlog func(iface mesh.Iface, limit time.Duration) time.Duration

	channels [mesh.MaxIfaces]channel
	used     int
	now      mesh.Time
	quiet    quietTime
	// How long frames outside this node's turn wait for the channel, in real and in quiet time.
	waited, waitedQuiet ratecontrol.RTT
}

// channel is whose turn it is on one interface.
type channel struct {
	floor floor
	own   turn
	contention
	// inCard holds the frames that this protocol began, oldest first.
	inCard []begun
	// moved is when the card last reported one of them, or got its first. Until abandoned,
	// it may also hold unicast that has been given up.
	moved, abandoned mesh.Time
}

// turn is this node's latest.
type turn struct {
	began, until mesh.Time
	// left is the channel time that it may still spend.
	left time.Duration
	// yields is set if it gives way in a clash. Scattered packets are forwarded in many
	// short turns, and their sender would lose the floor to each.
	yields bool
}

// end makes the next frame the turn's last.
func (t *turn) end() { t.left = min(t.left, 1) }

type begun struct {
	counter       wire.Counter
	rate          mesh.Rate
	bulk, unicast bool
	// inTurn is set on the frames of a turn, and more on all of them but the last.
	inTurn        bool
	more          time.Duration
	quiet         mesh.Time
	airtime, cost time.Duration
}

func (t *turns) channel(iface mesh.Iface) *channel {
	t.used = max(t.used, int(iface)+1)
	return &t.channels[iface]
}

func (t *turns) advance(now mesh.Time) {
	t.now = now
	t.quiet.advance(now)
}

// changed must follow each change to a claim or to this node's turn.
func (t *turns) changed() {
	t.quiet.held = 0
	for i := range t.channels[:t.used] {
		c := &t.channels[i]
		t.quiet.held = max(t.quiet.held, c.floor.last().until, c.own.until)
	}
}

// mine reports whether this node is in the middle of a turn.
func (t *turns) mine(iface mesh.Iface) bool { return t.now < t.channel(iface).own.until }

func (t *turns) idle(iface mesh.Iface) bool { return len(t.channel(iface).inCard) == 0 }

// mayPass reports whether the card has room for a frame of a prompt flow.
func (t *turns) mayPass(iface mesh.Iface) bool {
	inCard := t.channel(iface).inCard
	return len(inCard) == 0 || inCard[len(inCard)-1].bulk
}

// mayBegin reports whether a bulk flow may begin a frame. The heir is nil for a short one.
func (t *turns) mayBegin(iface mesh.Iface, h *heir) bool {
	c := t.channel(iface)
	if t.mine(iface) {
		return c.own.left > 0 && (hop.CardHasRoom(t.env, iface) || t.now < c.abandoned && len(c.inCard) < hop.CardDepth)
	}
	return t.idle(iface) && t.now >= c.opens(h)
}

// pass notes a frame that is no part of a turn.
func (t *turns) pass(b *wire.Builder, size int, bulk bool) {
	c := t.channel(b.Iface)
	if len(c.inCard) == 0 {
		c.moved = t.now
	}
	airtime := b.Rate.Airtime(size)
	c.inCard = append(c.inCard, begun{
		counter: b.Counter, rate: b.Rate, bulk: bulk, unicast: isUnicast(b),
		quiet: t.quiet.read(), airtime: airtime, cost: airtime + b.Rate.Cost(0),
	})
}

// budget returns the channel time that the present turn may still spend, or that a flow's next may.
func (t *turns) budget(f *flowState) time.Duration {
	if iface := f.route.plan.Iface; t.mine(iface) {
		return t.channel(iface).own.left
	}
	budget := max(turnLength+turnarounds*f.turnaround(), leastTurnFrames*forwarder.FrameCost(f.lastRate()))
	if f.source == nil {
		return 2 * budget
	}
	return budget
}

// spend charges a flow's frame to this node's turn, which it may begin, and returns how long that goes on.
func (t *turns) spend(f *flowState, b *wire.Builder, size int) time.Duration {
	c, cost, mine := t.channel(b.Iface), b.Rate.Cost(size), t.mine(b.Iface)
	if isUnicast(b) {
		cost = f.unicast.hop.cost(size)
	}
	c.own.left = t.budget(f) - cost
	more := min(c.own.left, t.backlog(b.Iface, c.own.left))
	if c.own.left < cost/2 || more <= 0 {
		c.own.left, more = 0, 0
	}
	t.pass(b, size, true)
	last := &c.inCard[len(c.inCard)-1]
	if last.unicast {
		last.cost = cost
	}
	if !mine {
		if more == 0 {
			return 0
		}
		c.own.began, c.own.yields = t.now, !f.scattered()
		c.won()
	}
	last.inTurn, last.more = true, more
	t.extend(c, 0)
	return more
}

// extend makes this node's turn last for its frames in the card and what the latest of
// them claims, or for a time if there are none.
func (t *turns) extend(c *channel, otherwise time.Duration) {
	queued, left := time.Duration(0), otherwise
	for _, f := range c.inCard {
		if queued += f.cost; f.inTurn {
			left = queued + f.more
		}
	}
	c.own.until = t.now.Add(left)
	t.changed()
}

// more returns the latest frame's. All its messages say the same, since one frame must
// not both claim and end a turn.
func (t *turns) more(iface mesh.Iface) time.Duration {
	if inCard := t.channel(iface).inCard; len(inCard) > 0 {
		return inCard[len(inCard)-1].more
	}
	return 0
}

// leftCard extends or ends this node's turn as a frame goes out.
func (t *turns) leftCard(frame forwarder.SentFrame) {
	c := t.channel(frame.Iface)
	i := slices.IndexFunc(c.inCard, func(f begun) bool { return f.counter == frame.Counter })
	if i < 0 {
		return
	}
	sent := c.inCard[i]
	if c.inCard = slices.Delete(c.inCard, i, i+1); sent.unicast || i == 0 {
		c.moved = t.now
	}
	if sent.inTurn && i > 0 && i == len(c.inCard) {
		// The card is still retrying the frame before, which now ends what has been written.
		c.inCard[i-1].more, sent.more = sent.more, sent.more+1
	}
	if !sent.inTurn {
		t.waited.Sample(min(frame.Waited, maxWaited))
		t.waitedQuiet.Sample(min(max(0, t.quiet.read().Sub(sent.quiet)-sent.airtime), frame.Waited, maxWaited))
		return
	}
	if t.extend(c, sent.more); sent.more == 0 {
		t.standBack(c, sent.rate)
	}
}
