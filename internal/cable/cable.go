// Package cable measures what lies between a wired interface and each neighbour, and
// paces frames by it, so that the queue stays in the node. The bottleneck may be a
// modem, a switch port or a shaper, which the interface cannot see.
//
// A node sends each neighbour marks among its frames, and the neighbour returns them
// with when they arrived and how much had. Traffic is measured that way as it passes,
// and trains of padding stand in for it on a cable that has none.
package cable

import (
	"math/rand/v2"
	"slices"
	"time"

	"github.com/soarmesh/soarmesh/linkstate"
	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/wire"
)

const (
	// packetOverhead is the Ethernet header, and that of the piece behind it.
	packetOverhead = 26
	fullFrame      = 1500 + packetOverhead
	// A neighbour that is silent for this long is forgotten.
	expiry         = time.Minute
	reviewInterval = 500 * time.Millisecond
)

// Set is the neighbours on all of a node's cables.
type Set struct {
	self  mesh.NodeID
	links *linkstate.State
	rand  *rand.Rand
	peers []*peer
	ports [mesh.MaxIfaces]port
	// tested is the one neighbour that is being sent trains, since two tests would disturb each other.
	tested *peer

	graph    *linkstate.Graph
	reviewAt mesh.Time
}

// port is one wired interface.
type port struct {
	// sole is the neighbour, if there is just one.
	sole *peer
	// opens is set by a protocol that sent past a neighbour's pace, and so does not ask Clear.
	opens mesh.Time
}

// New returns a Set with no neighbours.
func New(self mesh.NodeID, links *linkstate.State, rng *rand.Rand) *Set {
	return &Set{self: self, links: links, rand: rng}
}

func (s *Set) find(iface mesh.Iface, id mesh.NodeID) *peer {
	for _, p := range s.peers {
		if p.id == id && p.iface == iface {
			return p
		}
	}
	return nil
}

// Heard takes every fresh frame that arrives on a cable.
func (s *Set) Heard(now mesh.Time, iface mesh.Iface, h *wire.Header, body []byte) error {
	p := s.find(iface, h.Sender)
	if p == nil {
		if len(s.peers) == linkstate.MaxNeighbors {
			return nil
		}
		p = newPeer(iface, h.Sender)
		s.peers, s.graph = append(s.peers, p), nil
	}
	if p.heard = now; p.boot != h.Boot {
		// Its clock and its counts begin anew.
		p.boot, p.gauge.based = h.Boot, false
	}
	received := p.received[h.Iface]
	p.received[h.Iface] += total(packetOverhead + wire.Overhead + len(body))
	for h.Receiver == s.self && len(body) > 0 {
		t, message, rest, err := wire.NextMessage(body)
		if err != nil {
			return err
		}
		r := wire.NewReader(message)
		switch body = rest; t {
		case typeMark:
			if m := readMark(&r); r.Err() == nil && len(p.owed) < maxOwed {
				p.owed = append(p.owed, report{m, stampOf(now), received})
			}
		case typeReport:
			if got := readReport(&r); r.Err() == nil {
				// Two interfaces on one switch may each get the other's.
				if to := s.find(got.iface, h.Sender); to != nil {
					to.take(now, got)
				}
			}
		}
		if r.Err() != nil {
			return wire.ErrMalformed
		}
	}
	return nil
}

// Fill makes the empty b a frame of marks, reports or padding, if one is due.
func (s *Set) Fill(now mesh.Time, b *wire.Builder) {
	for _, p := range s.peers {
		if p.iface != b.Iface {
			continue
		}
		if p.fill(now, b); !b.Empty() {
			b.Rate, b.Receiver = mesh.Wired, p.id
			return
		}
	}
}

// Open reports whether protocols may be offered a frame on an interface.
func (s *Set) Open(now mesh.Time, iface mesh.Iface) bool {
	o := &s.ports[iface]
	return now >= o.opens && (o.sole == nil || now >= o.sole.pacer.opens())
}

// Clear reports whether a neighbour's pace allows it another frame. A protocol that asks
// can serve the others meanwhile. One that does not closes the whole interface.
func (s *Set) Clear(now mesh.Time, iface mesh.Iface, id mesh.NodeID) bool {
	p := s.find(iface, id)
	return p == nil || now >= p.pacer.opens()
}

// Sole returns an interface's neighbour, if link state knows of just one.
func (s *Set) Sole(iface mesh.Iface) (mesh.NodeID, bool) {
	if p := s.ports[iface].sole; p != nil {
		return p.id, true
	}
	return 0, false
}

// Sent takes every finished frame of a cable.
func (s *Set) Sent(now mesh.Time, b *wire.Builder) {
	o := &s.ports[b.Iface]
	for _, p := range s.peers {
		if p.iface != b.Iface || b.Receiver != p.id && b.Receiver != mesh.Broadcast {
			continue
		}
		early := now < p.pacer.opens()
		if p.sent(now, packetOverhead+b.Size()); early && b.Packets() > 0 {
			o.opens = max(o.opens, p.pacer.opens())
		}
	}
}

// Advance follows link state, starts tests, and advertises what has changed.
func (s *Set) Advance(now mesh.Time) {
	if len(s.peers) == 0 {
		return
	}
	if now >= s.reviewAt {
		s.review(now)
	}
	if g := s.links.Graph(); g != s.graph {
		s.follow(now, g)
	}
	if s.tested != nil && s.tested.test.running(now) {
		return
	}
	s.tested = nil
	for _, p := range s.peers {
		if p.beginTest(now) {
			s.tested = p
			return
		}
	}
}

func (s *Set) review(now mesh.Time) {
	s.reviewAt = now.Add(reviewInterval)
	before := len(s.peers)
	s.peers = slices.DeleteFunc(s.peers, func(p *peer) bool { return now.Sub(p.heard) > expiry })
	changed := len(s.peers) < before
	if changed {
		s.graph, s.tested = nil, nil
	}
	for _, p := range s.peers {
		changed = p.readvertise() || changed
	}
	if changed {
		var cables []linkstate.Cable
		for _, p := range s.peers {
			cables = append(cables, p.advertised)
		}
		s.links.AnnounceCables(now, cables)
	}
}

// follow reads a new graph.
func (s *Set) follow(now mesh.Time, g *linkstate.Graph) {
	const testSpread = 200 * time.Millisecond
	s.graph = g
	for _, p := range s.peers {
		p.answers = false
	}
	var linked [mesh.MaxIfaces]int
	for i := range s.ports {
		s.ports[i].sole = nil
	}
	self, _ := g.Index(s.self)
	for _, l := range g.Out(self) {
		if l.Rate != mesh.Wired {
			continue
		}
		p := s.find(l.Iface, g.Node(l.To).ID)
		if linked[l.Iface]++; linked[l.Iface] == 1 {
			s.ports[l.Iface].sole = p
		} else {
			s.ports[l.Iface].sole = nil
		}
		if p == nil {
			continue
		}
		p.answers, p.gauge.linkLoss, p.back = g.Node(l.To).Has(linkstate.CostsCables), 1-l.Delivery, mesh.FullCapacity
		for _, back := range g.Between(l.To, self) {
			p.back = min(p.back, g.Cable(back).Capacity)
		}
		if p.test.due == mesh.Never {
			// Everyone who has just heard a newcomer would test it at once.
			p.test.due = now.Add(time.Duration(s.rand.Int64N(int64(testSpread))))
		}
	}
}

// Deadline returns the first time after now at which there is something new to do.
func (s *Set) Deadline(now mesh.Time) mesh.Time {
	deadline := mesh.Never
	sooner := func(times ...mesh.Time) {
		for _, at := range times {
			if at > now {
				deadline = min(deadline, at)
			}
		}
	}
	for _, p := range s.peers {
		sooner(s.reviewAt, s.ports[p.iface].opens, p.pacer.opens(), p.markDue(), p.test.due, p.test.next())
	}
	return deadline
}

// Turnaround returns the longest that a neighbour's prompt answer should take, from the
// writing of a frame. It reports false until that has been measured.
func (s *Set) Turnaround(iface mesh.Iface, id mesh.NodeID) (time.Duration, bool) {
	if p := s.find(iface, id); p != nil && !p.roundTrips.Empty() {
		return p.turnaround(), true
	}
	return 0, false
}

// Measured returns what is known of each neighbour that has answered. The Capacity is
// zero until traffic or a test has shown it.
func (s *Set) Measured() (cables []linkstate.Cable) {
	for _, p := range s.peers {
		if !p.roundTrips.Empty() {
			c := linkstate.Cable{Iface: p.iface, To: p.id, RoundTrip: p.leastRoundTrip.get()}
			if p.gauge.known {
				c.Capacity = p.gauge.capacity
			}
			cables = append(cables, c)
		}
	}
	return cables
}
