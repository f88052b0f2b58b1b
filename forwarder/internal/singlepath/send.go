package singlepath

import (
	"math"
	"slices"
	"time"

	"github.com/soarmesh/soarmesh/forwarder"
	"github.com/soarmesh/soarmesh/forwarder/internal/hop"
	"github.com/soarmesh/soarmesh/linkstate"
	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/wire"
)

const (
	// Only this many packets at a time await their ACKs.
	packetWindow = 4
	// One frame stuck behind a fault must not slow every timer.
	maxWaited    = 50 * time.Millisecond
	noRouteRetry = 100 * time.Millisecond
)

// nextHop is a message's, as one graph has it.
type nextHop struct {
	graph *linkstate.Graph
	id    mesh.NodeID
	way   hop.Way
	// answers is the share of tries that should be acknowledged.
	answers float64
}

// current returns the messages that may be sent, the more urgent first.
func (s *Sender) current() [2][]*held {
	return [2][]*held{s.control, s.packets[:min(len(s.packets), packetWindow)]}
}

// Fill begins a frame if an ACK or a message is due. The protocol calls it before
// it offers data of its own, which gives control messages priority.
func (s *Sender) Fill(now mesh.Time, b *wire.Builder) {
	for _, r := range s.acks {
		if r.way.Iface == b.Iface {
			b.Rate = r.way.Rate
			break
		}
	}
	s.add(now, b)
	if s.filled = !b.Empty(); !s.filled {
		b.Rate = 0
	}
}

// Piggyback adds what is due to a frame that is leaving anyway.
func (s *Sender) Piggyback(now mesh.Time, b *wire.Builder) {
	if !s.filled {
		s.add(now, b)
	}
	s.filled = false
}

func (s *Sender) add(now mesh.Time, b *wire.Builder) {
	suits := func(w hop.Way, to mesh.NodeID) bool {
		return w.Iface == b.Iface && (b.Rate == 0 || b.Rate == w.Rate) && hop.Reaches(b, to)
	}
	for i := range s.acks {
		if r := &s.acks[i]; suits(r.way, r.to) && b.Room() >= ackSize {
			hop.Address(b, r.to)
			b.Add(s.message, wire.UseAck, r.append(b.Scratch(), kindAck))
			r.copies--
		}
	}
	s.acks = slices.DeleteFunc(s.acks, func(r ack) bool { return r.copies == 0 })
	for _, list := range s.current() {
		for _, h := range list {
			switch {
			case h.due > now:
			case h.packetAt > 0 && s.env.Node.InCard(b.Iface) >= hop.CardDepth:
				// A packet waits outside the card, where an ACK can still cancel it.
			case !s.route(now, h):
				h.due = now.Add(noRouteRetry)
			case h.packetAt > 0 && !hop.Clear(s.env, b.Iface, h.next.id):
			case suits(h.next.way, h.next.id) && h.size()+len(h.payload.Data) <= b.Room():
				s.transmit(now, h, b)
			}
		}
	}
}

func (s *Sender) transmit(now mesh.Time, h *held, b *wire.Builder) {
	b.Rate = h.next.way.Rate
	hop.Address(b, h.next.id)
	message := append(h.append(b.Scratch()), h.payload.Data...)
	if h.packetAt == 0 {
		b.Add(s.message, wire.UseAck, message)
	} else {
		use := wire.UseData
		if h.tries > 0 {
			use = wire.UseRetransmission
		}
		b.Add(s.message, wire.UseHeader, message)
		b.Carried(use, len(h.payload.Data)-int(h.packetAt))
	}
	h.tries++
	h.sent, h.due, h.frame = now, mesh.Never, hop.Building(b)
}

// Sent starts the wait for the ACKs of the messages in a frame.
func (s *Sender) Sent(now mesh.Time, frame forwarder.SentFrame) {
	s.waited.Sample(min(frame.Waited, maxWaited))
	for _, list := range s.current() {
		for _, h := range list {
			if h.due != mesh.Never || h.frame != hop.Sent(frame) {
				continue
			}
			// The ACK may wait behind a frame in its card, and both for the channel.
			wait := forwarder.FrameCost(h.next.way.Rate) + 2*s.waited.Smoothed
			if h.packetAt > 0 {
				wait *= 2
			}
			wait += hop.Turnaround(s.env, frame.Iface, h.next.id)
			h.due = now.Add(wait + wait*time.Duration(h.tries-1)/8)
		}
	}
}

// route keeps a message's route if its next hop is alive, and otherwise finds another.
func (s *Sender) route(now mesh.Time, h *held) bool {
	if h.sent != 0 {
		s.Liveness.Missed(now, h.next.id, h.sent, h.next.answers)
		h.sent = 0
	}
	g := s.env.Links.Graph()
	if h.next.graph != g {
		h.next = s.hopTo(g, h.route)
	}
	if h.next.id != 0 && !s.Liveness.Silent(h.next.id) {
		return true
	}
	v := s.paths.To(h.to)
	if v == nil {
		return false
	}
	path := v.Table.Path(v.Self)[1:]
	h.route = route{n: uint8(min(len(path), maxRoute))}
	for i := range h.route.n {
		h.route.tags[i] = g.Node(path[i]).ID.Tag()
	}
	h.next = s.hopTo(g, h.route)
	return h.next.id != 0
}

func (s *Sender) hopTo(g *linkstate.Graph, r route) nextHop {
	h, least := nextHop{graph: g}, math.Inf(1)
	self, ok := g.Index(s.env.ID)
	if !ok || r.n == 0 {
		return h
	}
	for _, l := range g.Out(self) {
		id := g.Node(l.To).ID
		if id.Tag() != r.tags[0] {
			continue
		}
		both := l.Delivery * g.BestDelivery(l.To, self)
		if cost := hop.Weight(g, l) / both; cost < least {
			h, least = nextHop{g, id, hop.Way{Iface: l.Iface, Rate: l.Rate, Delivery: l.Delivery}, both}, cost
		}
	}
	return h
}

// Cost returns the channel time that a message of size bytes is expected to take to
// reach a node, and false if there is no path.
func (s *Sender) Cost(to mesh.NodeID, size int) (time.Duration, bool) {
	v := s.paths.To(to)
	if v == nil {
		return 0, false
	}
	rate := v.Route().Rate
	share := float64(rate.Cost(wire.Overhead+Overhead+size)) / float64(forwarder.FrameCost(rate))
	return time.Duration(min(share*v.Route().Cost*float64(time.Microsecond), float64(lifetime))), true
}

// Turnaround returns that of the first hop toward a node, or zero if there is no path.
func (s *Sender) Turnaround(to mesh.NodeID) time.Duration {
	if v := s.paths.To(to); v != nil {
		return hop.Turnaround(s.env, v.Route().Iface, hop.Next(v))
	}
	return 0
}

// RoundTrip returns what a message to a node and its answer take beyond their Cost.
func (s *Sender) RoundTrip(to mesh.NodeID) time.Duration {
	if v := s.paths.To(to); v != nil {
		return hop.RoundTrip(s.env, v)
	}
	return 0
}
