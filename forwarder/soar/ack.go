package soar

import (
	"cmp"
	"math"
	"slices"
	"time"

	"github.com/soarmesh/soarmesh/forwarder"
	"github.com/soarmesh/soarmesh/forwarder/candidates"
	"github.com/soarmesh/soarmesh/forwarder/internal/hop"
	"github.com/soarmesh/soarmesh/internal/fading"
	"github.com/soarmesh/soarmesh/internal/receipt"
	"github.com/soarmesh/soarmesh/linkstate"
	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/wire"
)

const (
	maxUpstreams = 6
	// An ACK gets frames of its own until a sender has missed it with at most this
	// chance, and rides on other frames until the second.
	unheardAlone, unheardRiding = 0.3, 0.01
	maxAckRepeats               = 3
	// A bulk flow's destination answers at once after this many packets.
	ackBatch = 4
	// A prompt flow's ACK waits this long, so that a reply can carry it.
	replyWait    = 400 * time.Microsecond
	ackFrameSize = wire.Overhead + wire.MessageOverhead + ackSize + 4
)

// upstream is a node that has lately sent this one a flow's packets.
type upstream struct {
	id    mesh.NodeID
	heard mesh.Time
	// unheard is the chance that it has missed every ACK since its last packet.
	unheard float64
	// fades is set if its signal does. An ACK that is soon repeated then meets the same fade.
	fades  bool
	signal fading.Forecast

	// The rest is derived from the graph and its last list.
	graph       *linkstate.Graph
	self, index linkstate.Index
	known       bool
	list        hop.List
	rate        mesh.Rate
	back        hop.Way
	others      [maxCandidates]other
	// main is the place of the candidate that takes most of its packets.
	main int
	// sturdy is the rate of answers, and shields is set if they reach nodes that its frames do not.
	sturdy  mesh.Rate
	shields bool
}

// acks is what a node owes for one flow.
type acks struct {
	f *flowState
	// once takes every ACK as heard, so that none is repeated.
	once bool

	upstreams []upstream
	// due is when the ACK gets a frame of its own, on the flow's clock.
	due     mesh.Time
	spacing time.Duration
	repeats int
	// news counts the packets since the last ACK, and told is the progress in it.
	news int
	told seq
}

// heardFrom returns the sender of a message with packets.
func (a *acks) heardFrom(from *forwarder.Heard, m *message) *upstream {
	n := a.f.node
	u, g := a.upstream(from.Sender), n.env.Links.Graph()
	u.heard = n.now
	u.signal, u.fades = receipt.Of(n.env, from.Iface).Forecast(u.id, n.now)
	u.fades = u.fades && !from.Unicast // The card then chooses the rate.
	if u.graph == g && u.list == m.list && u.rate == from.Rate {
		return u
	}
	u.graph, u.list, u.rate, u.back = g, m.list, from.Rate, n.routes.wayTo(u.id, from.Iface)
	if u.fades && u.back.Rate.Cost(ackFrameSize) > longestAnswer {
		u.back = hop.WayTo(n.env, u.id, from.Iface, func(l linkstate.Link) float64 {
			return hop.AckCost(l, ackFrameSize) * math.Pow(max(1, float64(l.Rate.Cost(ackFrameSize))/float64(longestAnswer)), 8)
		})
	}
	u.self, _ = g.Index(n.env.ID)
	for i, tag := range m.list.Tags() {
		u.others[i] = other{tag: tag, has: 0.5, steps: maxSteps / 2}
	}
	if u.index, u.known = g.Index(u.id); u.known {
		for _, l := range g.Out(u.index) {
			if i := m.list.Position(g.Node(l.To).ID.Tag()); i >= 0 && l.Iface == from.SenderIface && u.others[i].id == 0 {
				u.others[i] = describe(g, u.self, l.To, deliveryAt(g.Between(u.index, l.To), l.Iface, from.Rate))
			}
		}
		u.shields = shields(g, u.self, u.index, from)
	}
	if from.Unicast && from.Rate != mesh.Wired {
		u.others[0].has = 1 // The sender's card tries until it has.
	}
	var listed [maxCandidates]candidates.Candidate
	for i := range m.list.Len() {
		listed[i].Delivery = float64(u.others[i].has)
	}
	u.main, _ = mainCandidate(listed[:])
	if u.sturdy = u.back.Rate; u.shields {
		u.sturdy, _ = sturdyRate(g, u.self, u.back.Iface, u.back.Rate)
	}
	return u
}

// deliveryAt returns what a link delivers at a rate, or else at the best of the faster ones.
func deliveryAt(links []linkstate.Link, iface mesh.Iface, rate mesh.Rate) float64 {
	delivery := hop.MinDelivery
	for _, l := range links {
		if l.Iface == iface && l.Rate == rate {
			return l.Delivery
		} else if l.Iface == iface && l.Rate.Margin() >= rate.Margin() {
			delivery = max(delivery, l.Delivery)
		}
	}
	return delivery
}

func (a *acks) find(id mesh.NodeID) *upstream {
	for i := range a.upstreams {
		if a.upstreams[i].id == id {
			return &a.upstreams[i]
		}
	}
	return nil
}

// upstream finds a sender, or puts it in the place of the one silent longest.
func (a *acks) upstream(id mesh.NodeID) *upstream {
	if u := a.find(id); u != nil {
		return u
	}
	oldest := 0
	for i := range a.upstreams {
		if a.upstreams[i].heard < a.upstreams[oldest].heard {
			oldest = i
		}
	}
	if len(a.upstreams) < maxUpstreams {
		oldest, a.upstreams = len(a.upstreams), append(a.upstreams, upstream{})
	}
	a.upstreams[oldest] = upstream{id: id}
	return &a.upstreams[oldest]
}

// neediest returns the sender most likely to lack the ACK, if that chance passes a limit.
func (a *acks) neediest(limit float64) *upstream {
	var found *upstream
	for i := range a.upstreams {
		if u := &a.upstreams[i]; u.unheard > limit {
			found, limit = u, u.unheard
		}
	}
	return found
}

// count notes packets that the next ACK will cover.
func (a *acks) count(got arrival) { a.news += max(got.fresh, 1) }

// owe gives their sender an ACK within a time.
func (a *acks) owe(got arrival, within time.Duration) {
	a.repeats, a.spacing, got.sender.unheard = 0, got.step, 1
	a.due = min(a.due, a.f.now().Add(within))
}

// delay returns how long an ACK can wait for a frame to ride on, or for more news.
func (a *acks) delay(got arrival) time.Duration {
	switch f := a.f; {
	case got.repeated:
		// The sender has missed an ACK, and is waiting.
		return jitter(f.node.env, 2*stepMargin) + time.Duration(max(0, got.position))*got.sender.back.Rate.Cost(ackFrameSize)
	case f.sink == nil && f.clock.bulk:
		return time.Duration((1 + stepsPerPlace*float64(got.position+1)) * float64(got.step))
	case f.sink == nil:
		// The packet itself will do, unless a better node forwards it unheard by the sender.
		return time.Duration(got.position+1) * got.step
	case !f.clock.bulk:
		return replyWait
	case a.news < ackBatch:
		return got.step
	}
	return 0
}

// dueRate returns the rate for a frame of the ACK's own, or zero if none is due.
func (a *acks) dueRate(iface mesh.Iface) mesh.Rate {
	if u := a.neediest(0); a.due <= a.f.now() && u != nil && u.back.Iface == iface {
		return u.back.Rate
	}
	return 0
}

// sent notes that a frame carries the ACK.
func (a *acks) sent(b *wire.Builder) {
	a.news, a.told, a.due = 0, a.f.ledger.progress, mesh.Never
	for i := range a.upstreams {
		switch u := &a.upstreams[i]; {
		case !hop.Reaches(b, u.id):
		case a.once:
			u.unheard = 0
		case u.back.Iface == b.Iface && u.back.Rate == b.Rate:
			// With no known way back, one try is all that it is worth.
			u.unheard *= 1 - cmp.Or(u.back.Delivery, 1)
		case u.known && u.unheard > unheardRiding:
			u.unheard *= 1 - u.graph.Delivery(u.self, u.index, b.Iface, b.Rate)
		}
	}
	if u := a.neediest(unheardAlone); u != nil && a.repeats < maxAckRepeats && (!u.fades || !a.f.clock.bulk || a.repeats == 0) {
		wait := a.spacing
		if u.back.Iface != b.Iface {
			wait *= bulkAckSteps // This frame was no use to it, and one of its own may be near.
		}
		a.due = a.f.now().Add(wait + jitter(a.f.node.env, a.spacing/4))
	}
}

// overheard spares this node's ACK when a better node's has made it needless.
func (a *acks) overheard(from *forwarder.Heard) {
	if a.due == mesh.Never || slices.ContainsFunc(a.f.held, func(h *held) bool { return h.tries == 0 }) {
		return
	}
	for i := range a.upstreams {
		if u := &a.upstreams[i]; u.known && u.unheard > unheardAlone {
			if better, ok := u.graph.Index(from.Sender); ok {
				u.unheard *= 1 - u.graph.Delivery(better, u.index, from.SenderIface, from.Rate)
			}
		}
	}
	if a.neediest(unheardAlone) == nil {
		a.due = mesh.Never
	}
}

// worthRiding reports whether the ACK would tell a neighbour something new.
func (a *acks) worthRiding() bool {
	return a.news > 0 || a.neediest(unheardRiding) != nil || a.f.source == nil && a.f.ledger.progress > a.told
}
