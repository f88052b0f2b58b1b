package soar

import (
	"time"

	"github.com/soarmesh/soarmesh/forwarder"
	"github.com/soarmesh/soarmesh/internal/fading"
	"github.com/soarmesh/soarmesh/linkstate"
	"github.com/soarmesh/soarmesh/mesh"
)

// An answer is an ACK that does not wait for the floor. Every candidate answers when a turn
// ends. The main one also answers its herald, and grants or denies the turn, as a CTS would,
// for nodes that cannot hear the sender. Where the link fades it goes on answering, so that
// the sender can follow the signal.

const (
	// Answers in a turn are this far apart, or answerFrames full frames if that is longer.
	answerInterval = 10 * time.Millisecond
	answerFrames   = 8
	// They are ampleSpacing times as far apart while the fastest rate has this much signal to spare.
	ampleMargin  = 1.5
	ampleSpacing = 3
	// A herald or an answer goes at the sturdiest rate at which it takes at most this long.
	longestAnswer = 350 * time.Microsecond
)

func answerSpacing(rate mesh.Rate) time.Duration {
	return max(answerInterval, answerFrames*forwarder.FrameCost(rate))
}

// answers times one flow's, in real time.
type answers struct {
	due, last mesh.Time
	iface     mesh.Iface
	rate      mesh.Rate
	// The turn is to's, and ends at until.
	to    mesh.Tag
	until mesh.Time
	// spacing is zero if the turn is answered only at its end, and after is the wait
	// then for better nodes to go first.
	spacing, after time.Duration
	heralded       bool
}

// herald takes the frame that opens an upstream node's turn.
func (a *answers) herald(now mesh.Time, u *upstream, until mesh.Time) {
	*a = answers{due: now, last: a.last, iface: u.back.Iface, rate: u.sturdy, to: u.id.Tag(), until: until, spacing: a.spacing, heralded: true}
}

// heard takes a frame of a turn that lists this node.
func (a *answers) heard(now mesh.Time, from *forwarder.Heard, got arrival, until mesh.Time) {
	u := got.sender
	if u.id.Tag() != a.to || now.Sub(a.until) > got.step {
		// The herald was missed, or there was none.
		if a.last = now; got.position == u.main && u.shields && u.fades && !fading.IsFastest(from.Rate) {
			a.last = 0
		}
	}
	a.iface, a.rate, a.to, a.until, a.spacing = u.back.Iface, u.sturdy, u.id.Tag(), until, 0
	a.after = got.turnaround/2 + time.Duration(got.position)*u.back.Rate.Cost(ackFrameSize)
	if got.position <= u.main && u.fades {
		a.spacing = answerSpacing(from.Rate)
	}
	if got.position == u.main && fading.IsFastest(from.Rate) && u.signal.Margin > fading.Need(from.Rate)+ampleMargin {
		a.spacing *= ampleSpacing
	}
	if !a.heralded {
		a.schedule(now)
	}
}

func (a *answers) schedule(now mesh.Time) {
	a.due = a.until.Add(a.after)
	if next := max(now, a.last.Add(a.spacing)); a.spacing > 0 && next.Add(a.spacing/2) < a.until {
		a.due = next
	}
}

// sent notes a frame that carries the flow's ACK.
func (a *answers) sent(now mesh.Time, iface mesh.Iface) {
	if iface != a.iface {
		return
	}
	if a.last, a.due, a.heralded = now, mesh.Never, false; now < a.until {
		a.schedule(now)
	}
}

// grant returns what an answer says of the turn. It is denied while another would drown it
// here: any, if it has only just been heralded, and otherwise one that ends sooner.
func (t *turns) grant(f *flowState) grant {
	a := &f.answers
	c := t.channel(a.iface)
	g := grant{holder: a.to, left: max(0, c.floor.until(a.to).Sub(t.now))}
	drowned := c.floor.drowns(a.to)
	if a.heralded {
		drowned = max(drowned, f.wave.passes(f))
	}
	if wait := drowned.Sub(t.now); g.left > 0 && wait > 2*c.slot && (a.heralded || wait < g.left) {
		g.left, g.denied, a.until = wait, true, t.now
		c.floor.release(a.to, t.now)
		t.changed()
	}
	return g
}

// sturdyRate returns the rate at which a node's short frame goes furthest, and whether
// that reaches nodes which another rate does not.
func sturdyRate(g *linkstate.Graph, self linkstate.Index, iface mesh.Iface, other mesh.Rate) (rate mesh.Rate, further bool) {
	const muchMore = 0.3
	rate = other
	for _, l := range g.Out(self) {
		if l.Iface == iface && l.Rate.Margin() < rate.Margin() && l.Rate.Cost(ackFrameSize) <= longestAnswer {
			rate = l.Rate
		}
	}
	for _, l := range g.Out(self) {
		if l.Iface == iface && l.Rate == rate && l.Delivery-g.Delivery(self, l.To, iface, other) > muchMore {
			return rate, true
		}
	}
	return rate, false
}

// shields reports whether a node reaches others that a sender's frame does not.
func shields(g *linkstate.Graph, self, sender linkstate.Index, from *forwarder.Heard) bool {
	const heard = 0.5
	for _, l := range g.Out(self) {
		if l.To != sender && l.Delivery > heard && g.Delivery(sender, l.To, from.SenderIface, from.Rate) < heard {
			return true
		}
	}
	return false
}
