package soar

import (
	"cmp"
	"slices"
	"time"

	"github.com/soarmesh/soarmesh/forwarder"
	"github.com/soarmesh/soarmesh/forwarder/candidates"
	"github.com/soarmesh/soarmesh/forwarder/internal/hop"
	"github.com/soarmesh/soarmesh/linkstate"
	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/wire"
)

// A turn goes by MAC unicast to one neighbour where that takes less airtime than
// broadcasts to the candidates. Nobody else hears it, so a herald always claims it. The
// card's verdicts only set timers: as ever, a packet is let go for a better node's ACK.

const (
	// A link that delivers less at the card's rate fades too deeply to do without candidates.
	leastUnicastDelivery = 0.6
	// The cost of broadcasts leaves out the duplicates and the waits for repairs that a card's
	// own retries spare. So unicast counts at this share of its airtime.
	unicastShare = 0.7
	// A card that reports no frame for this long is retrying in vain.
	stallAfter = 40 * time.Millisecond
	// After a failure a flow broadcasts for this long.
	unicastPause = 200 * time.Millisecond
	// A packet that the neighbour's card has acknowledged waits this much longer for its ACK.
	ackedPatience = 30 * time.Millisecond
	// copyLife is how long a sender keeps the copy of a packet that a relay has taken.
	copyLife = time.Second
	// It sends the copy if that relay is not heard for this long, which is more than a wave takes.
	recallAfter = 100 * time.Millisecond
	// A node that has had the packet takes no copy, and may never acknowledge one.
	copyTries = 4
)

// plannedHop is how one node is expected to send a turn.
type plannedHop struct {
	// onward is the cost to the destination, in microseconds.
	onward float64
	// Unicast is zero if it broadcasts. Otherwise each full frame saves so much.
	hop.Unicast
	to    linkstate.Index
	saves time.Duration
}

// unicastHop is this node's own, with what stands in for the route's list.
type unicastHop struct {
	plannedHop
	other other
	list  hop.List
}

// planUnicast goes through the selector's table from the destination outward, and lets each
// node send to any better one by unicast if that is cheaper. So ranks stay as they are.
func (rs *routes) planUnicast(r *route) {
	g, self, table := r.graph, r.view.Self, r.view.Table.Routes
	if !g.Node(self).Has(linkstate.Unicast) {
		return
	}
	var better []linkstate.Index
	for i := range linkstate.Index(len(table)) {
		if table[i].Cost <= table[self].Cost && len(table[i].Candidates) > 0 {
			better = append(better, i)
		}
	}
	slices.SortFunc(better, func(a, b linkstate.Index) int { return cmp.Compare(table[a].Cost, table[b].Cost) })
	r.hops = make([]plannedHop, len(table))
	for _, i := range better {
		r.hops[i] = rs.planHop(r, i)
	}
	if own := r.hops[self]; own.Airtime > 0 {
		r.unicast = &unicastHop{plannedHop: own, other: describe(g, self, own.to, 1)}
		r.unicast.list.Add(r.unicast.other.tag)
		to := candidates.Route{Iface: own.Iface, Candidates: []candidates.Candidate{{Node: own.to}}}
		r.hasMain, r.frameLimit = true, min(r.frameLimit, frameLimit(g, self, to))
	}
}

func (rs *routes) planHop(r *route, from linkstate.Index) plannedHop {
	g, table := r.graph, r.view.Table.Routes
	plan := table[from]
	if from == r.view.Self {
		plan.Rate, plan.Candidates = r.plan.Rate, r.plan.Candidates
	}
	sum, missed := forwarder.AirtimeWeight(from, plan.Iface, plan.Rate), 1.0
	for _, c := range plan.Candidates {
		sum, missed = sum+missed*c.Delivery*r.hops[c.Node].onward, missed*(1-c.Delivery)
	}
	broadcast := sum / (1 - missed)
	best, last := plannedHop{onward: broadcast}, from
	for _, l := range g.Out(from) {
		if l.To == last || table[l.To].Cost >= plan.Cost {
			continue
		}
		last = l.To
		u, ok := hop.UnicastBetween(g, from, l.To)
		if id := g.Node(l.To).ID; from == r.view.Self {
			u, ok = hop.UnicastTo(rs.env, id)
			ok = ok && !rs.liveness.Silent(id)
		}
		if cost := unicastShare*hop.Microseconds(u.Airtime) + r.hops[l.To].onward; ok && u.Iface == plan.Iface && u.Delivery >= leastUnicastDelivery && cost < best.onward {
			best = plannedHop{cost, u, l.To, time.Duration((broadcast - cost) * float64(time.Microsecond))}
		}
	}
	return best
}

// unicast is one flow's part in it.
type unicast struct {
	// hop is set during a turn that goes by unicast, and to is the receiver of the latest.
	hop *unicastHop
	to  mesh.NodeID
	// paused is when the last failure stops counting.
	paused mesh.Time
	// granted is when the turn's packets may go, if the receiver has not answered its herald by then.
	granted mesh.Time
	// copies are of packets that a relay has taken. They would die with it, and the
	// destination would wait for them.
	copies []*held
	// check is when to look for their takers next.
	check mesh.Time
}

// choose decides how the flow's next turn goes, given its channel time by broadcast.
func (u *unicast) choose(f *flowState, backlog time.Duration) {
	next, h := f.route.unicast, f.firstDue()
	// A packet that is due and still awaited has drawn no word from the receiver.
	if f.node.now < u.paused || h != nil && h.unicast && h.awaited != 0 {
		return
	}
	// The turn must pay for its herald and the answer.
	if frames := float64(backlog) / float64(forwarder.FrameCost(f.lastRate())); frames*float64(next.saves) >= 2*float64(f.route.sturdy.Cost(ackFrameSize)) {
		u.hop, u.to = next, next.other.id
	}
}

// herald adds the wait for the receiver's grant to a turn's claim. Once an aggregate is on
// the air, the nodes that it would warn off can no longer be told.
func (u *unicast) herald(f *flowState, c *channel, claim time.Duration) time.Duration {
	wait := f.node.turnaround(u.hop.Iface, u.to) + 2*longestAnswer
	u.granted = f.node.now.Add(wait + longestAnswer)
	c.inCard[len(c.inCard)-1].more += wait
	return claim + wait
}

// address makes a frame one of the unicast turn, if there is one and the route still has its receiver.
func (u *unicast) address(f *flowState, b *wire.Builder) {
	if next := f.route.unicast; u.hop != nil && next != nil && next.other.id == u.to {
		u.hop, b.Rate, b.Receiver, b.Uncounted = next, next.Rate, u.to, false
	} else {
		u.hop = nil
	}
}

func isUnicast(b *wire.Builder) bool { return b.Receiver != mesh.Broadcast && b.Rate != mesh.Wired }

// cost returns the channel time of so many bytes in an aggregate.
func (h *unicastHop) cost(size int) time.Duration {
	return h.Airtime * time.Duration(size) / costedFrame
}

// judge takes the card's report of a packet whose timer has just been started.
func (u *unicast) judge(f *flowState, h *held, frame forwarder.SentFrame) {
	switch {
	case frame.Acked:
		h.acked, h.lag, h.due = true, h.lag+ackedPatience, h.due.Add(ackedPatience)
	case frame.Tries > 0:
		h.awaited, h.due = 0, h.sinceClock
		u.fail(f)
	}
}

// keep takes a packet that a relay has acknowledged, if it is worth a copy.
func (u *unicast) keep(f *flowState, h *held, m *message, from mesh.NodeID) bool {
	if !h.unicast && (f.route == nil || f.route.unicast == nil || !f.clock.bulk) || m.rank == 0 || h.seq < m.base {
		return false
	}
	if h.taker = from; h.unicast {
		h.taker = h.others[0].id
	}
	h.since, u.copies, u.check = f.node.now, append(u.copies, h), min(u.check, f.node.now.Add(recallAfter))
	return true
}

// recall sends the copies again if a relay that took one has not been heard for a while.
// They all go, since relays pass packets among themselves. One that is alive soon says so.
func (u *unicast) recall(f *flowState) {
	n := f.node
	if n.now < u.check {
		return
	}
	u.check = mesh.Never
	for _, h := range u.copies {
		heard, _ := n.env.Links.LastHeard(h.taker)
		if u.check = min(u.check, max(heard, h.since).Add(recallAfter)); n.routes.liveness.Silent(h.taker) {
			u.check, f.wave.front, f.wave.top = 0, unranked, 0
		}
	}
	if n.now < u.check {
		return
	}
	for _, h := range u.copies {
		h.inCard, h.awaited, h.due, h.lastCopy = false, 0, f.now(), h.tries+copyTries
	}
	f.held, u.copies, u.check = append(f.held, u.copies...), u.copies[:0], mesh.Never
	slices.SortFunc(f.held, func(a, b *held) int { return cmp.Compare(a.seq, b.seq) })
}

// prune frees the copies that are finished or old.
func (u *unicast) prune(f *flowState) {
	u.copies = slices.DeleteFunc(u.copies, func(h *held) bool {
		done := h.seq < f.ledger.base || f.node.now.Sub(h.since) > copyLife
		if done {
			f.release(h)
		}
		return done
	})
}

// fail makes the flow broadcast for a while. The receiver counts as silent unless it has just been heard.
func (u *unicast) fail(f *flowState) {
	n := f.node
	u.hop, u.paused, u.check = nil, n.now.Add(unicastPause), n.now
	n.routes.liveness.MarkSilent(n.now, u.to, n.now.Add(-stallAfter/2), copyLife)
}

// abandon gives up the unicast in a card that has stalled.
func (u *unicast) abandon(f *flowState) {
	u.fail(f)
	for _, h := range f.held {
		if h.unicast && (h.inCard || f.node.routes.liveness.Silent(u.to)) {
			h.inCard, h.awaited, h.due = false, 0, f.now()
		}
	}
	f.wave.front, f.wave.top = unranked, 0
}

// stalls returns when the card's unicast counts as stalled.
func (c *channel) stalls() mesh.Time {
	for _, f := range c.inCard {
		if f.unicast {
			return c.moved.Add(stallAfter + 2*c.oneWay + leastTurnFrames*f.cost)
		}
	}
	return mesh.Never
}

// checkStalls lets broadcasts take over from unicast that does not leave. They overtake it.
func (p *adaptive) checkStalls() {
	for i := range mesh.Iface(p.turns.used) {
		c := &p.turns.channels[i]
		if p.now < c.stalls() {
			continue
		}
		for _, f := range p.flows.Active() {
			if slices.ContainsFunc(f.held, func(h *held) bool { return h.inCard && h.unicast && h.frame.Iface == i }) {
				f.unicast.abandon(f)
			}
		}
		c.inCard = slices.DeleteFunc(c.inCard, func(f begun) bool { return f.unicast })
		c.own.until, c.abandoned = min(c.own.until, p.now), p.now.Add(unicastPause)
		p.turns.changed()
	}
}
