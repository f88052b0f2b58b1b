package soar

import (
	"cmp"
	"time"

	"github.com/soarmesh/soarmesh/forwarder"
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

// way is an interface and rate that reach a neighbour.
type way struct {
	iface    mesh.Iface
	rate     mesh.Rate
	delivery float64
}

// wayTo returns the way that gets a short frame to a neighbour soonest. A lost ACK
// costs more than its own airtime, so delivery counts twice.
func (p *protocol) wayTo(g *linkstate.Graph, to mesh.NodeID, otherwise mesh.Iface) way {
	best, score := way{iface: otherwise, rate: p.env.Links.ControlRate(otherwise)}, 0.0
	self, _ := g.Index(p.env.ID)
	if i, ok := g.Index(to); ok {
		for _, l := range g.Between(self, i) {
			if s := l.Delivery * l.Delivery / float64(l.Rate.Cost(ackFrameSize)); s > score {
				best, score = way{l.Iface, l.Rate, l.Delivery}, s
			}
		}
	}
	return best
}

// upstream is a node that has lately sent this one a flow's packets.
type upstream struct {
	id    mesh.NodeID
	heard mesh.Time
	// unheard is the chance that it has missed every ACK since its last packet.
	unheard float64

	// The rest is derived from the graph and its last list.
	graph       *linkstate.Graph
	self, index linkstate.Index
	known       bool
	list        list
	back        way
	others      [maxCandidates]other
}

// acks is what a node owes for one flow.
type acks struct {
	upstreams []upstream
	// due is when the ACK gets a frame of its own, on the flow's clock.
	due     mesh.Time
	spacing time.Duration
	repeats int
	// news counts the packets since the last ACK, and told is the progress in it.
	news int
	told seq
}

func (p *protocol) upstreamOf(f *flow, from *forwarder.Heard, m *message) *upstream {
	u := f.acks.upstream(from.Sender)
	u.heard = p.now
	g := p.env.Links.Graph()
	if u.graph == g && u.list == m.list {
		return u
	}
	u.graph, u.list, u.back = g, m.list, p.wayTo(g, u.id, from.Iface)
	u.self, _ = g.Index(p.env.ID)
	for i, tag := range m.list.tags {
		u.others[i] = other{tag: tag, has: 0.5, steps: maxSteps / 2}
	}
	if u.index, u.known = g.Index(u.id); u.known {
		for _, l := range g.Out(u.index) {
			if i := m.list.position(g.Node(l.To).ID.Tag()); i >= 0 && l.Iface == from.SenderIface && l.Rate == from.Rate {
				u.others[i] = describe(g, u.self, l.To, l.Delivery)
			}
		}
	}
	return u
}

// upstream finds a sender, or puts it in the place of the one silent longest.
func (a *acks) upstream(id mesh.NodeID) *upstream {
	oldest := 0
	for i := range a.upstreams {
		if a.upstreams[i].id == id {
			return &a.upstreams[i]
		} else if a.upstreams[i].heard < a.upstreams[oldest].heard {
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

// arrival describes the packets of one message.
type arrival struct {
	position, fresh int
	repeated        bool
	step            time.Duration
}

func (p *protocol) oweAck(f *flow, to *upstream, got arrival) {
	a := &f.acks
	a.news += max(got.fresh, 1)
	if got.position == to.list.n && f.sink == nil {
		return // The sender is not waiting for a volunteer.
	}
	a.repeats, a.spacing, to.unheard = 0, got.step, 1
	var wait time.Duration
	switch {
	case p.paper && a.news >= paperK:
	case p.paper:
		wait = paperAckTimer
	case got.repeated:
		// The sender has missed an ACK, and is waiting.
		wait = p.jitter(reaction) + time.Duration(max(0, got.position))*to.back.rate.Cost(ackFrameSize)
	case f.sink == nil:
		// The packet itself will do, unless a better node forwards it unheard by the sender.
		wait = time.Duration(got.position+1) * got.step
		if !f.prompt {
			wait = time.Duration((1 + stepsPerPlace*float64(got.position+1)) * float64(got.step))
		}
	case f.prompt:
		wait = replyWait
	case a.news < ackBatch:
		wait = got.step
	}
	a.due = min(a.due, p.clock(f).Add(wait))
}

// acked notes that a frame carries the flow's ACK.
func (p *protocol) acked(f *flow, b *wire.Builder) {
	a := &f.acks
	a.news, a.told, a.due = 0, f.progress, mesh.Never
	for i := range a.upstreams {
		switch u := &a.upstreams[i]; {
		case p.paper:
			u.unheard = 0
		case u.back.iface == b.Iface && u.back.rate == b.Rate:
			// With no known way back, one try is all that it is worth.
			u.unheard *= 1 - cmp.Or(u.back.delivery, 1)
		case u.known && u.unheard > unheardRiding:
			u.unheard *= 1 - u.graph.Delivery(u.self, u.index, b.Iface, b.Rate)
		}
	}
	if u := a.neediest(unheardAlone); u != nil && a.repeats < maxAckRepeats {
		wait := a.spacing
		if u.back.iface != b.Iface {
			wait *= bulkAckSteps // This frame was no use to it, and one of its own may be near.
		}
		a.due = p.clock(f).Add(wait + p.jitter(a.spacing/4))
	}
}

// overheardAck spares this node's ACK when a better node's has made it needless.
func (p *protocol) overheardAck(f *flow, from *forwarder.Heard) {
	a := &f.acks
	if p.paper || a.due == mesh.Never {
		return
	}
	for _, h := range f.held {
		if h.tries == 0 {
			return
		}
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

// worthRiding reports whether the flow's ACK would tell a neighbour something new.
func (p *protocol) worthRiding(f *flow) bool {
	if p.paper {
		return f.acks.news > 0
	}
	return f.acks.news > 0 || f.acks.neediest(unheardRiding) != nil || f.origin == nil && f.progress > f.acks.told
}
