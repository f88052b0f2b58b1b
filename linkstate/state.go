package linkstate

import (
	"math/rand/v2"
	"time"

	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/wire"
)

// Interface is one radio or cable.
type Interface struct {
	Channel mesh.Channel
	// Rates holds one rate to fix it, several to measure them all, or mesh.Wired.
	Rates     []mesh.Rate
	Abilities Abilities
}

// Config is what stays the same for one boot of a node.
type Config struct {
	ID   mesh.NodeID
	Boot mesh.BootID
	// Interfaces is indexed by mesh.Iface. Each starts up.
	Interfaces []Interface
	// FrameLimit is the size of the largest frame, at least 1280+wire.Headroom.
	FrameLimit int
	// Rand draws challenges, so outside a simulation it must be unpredictable.
	Rand *rand.Rand
}

// reviewInterval is how often estimates, timeouts and budgets are looked at.
const reviewInterval = 250 * time.Millisecond

// State is one node's link state. It passes calls and messages to its parts.
type State struct {
	shared
	ports    []*port
	origin   originator
	view     view
	advanced mesh.Time
}

// shared is what all the parts work from.
type shared struct {
	self               mesh.NodeID
	rand               *rand.Rand
	db                 database
	neighbors          neighborTable
	reviewed, reviewAt mesh.Time
}

func (s *shared) reviewSoon(now mesh.Time) {
	s.reviewAt = min(s.reviewAt, max(now, s.reviewed.Add(reviewInterval/10)))
}

// between returns a random time from lo to hi after now.
func (s *shared) between(now mesh.Time, lo, hi time.Duration) mesh.Time {
	return now.Add(lo + time.Duration(s.rand.Int64N(int64(hi-lo)+1)))
}

// about returns a time about d after now. The jitter keeps nodes out of step.
func (s *shared) about(now mesh.Time, d time.Duration) mesh.Time { return s.between(now, d*3/4, d*5/4) }

func scale(d time.Duration, by float64) time.Duration { return time.Duration(float64(d) * by) }

// New returns the state of a node that has just started and knows no one.
func New(now mesh.Time, cfg Config) *State {
	s := &State{advanced: now - 1, shared: shared{
		self: cfg.ID, rand: cfg.Rand, reviewed: now, reviewAt: now.Add(reviewInterval),
		db: newDatabase(cfg.ID), neighbors: neighborTable{byEndpoint: map[endpoint]*neighbor{}},
	}}
	for i, c := range cfg.Interfaces[:min(len(cfg.Interfaces), mesh.MaxIfaces)] {
		s.ports = append(s.ports, newPort(&s.shared, &s.origin, mesh.Iface(i), c))
		s.ports[i].setUp(now, true)
	}
	s.origin = originator{shared: &s.shared, ports: s.ports, boot: cfg.Boot, started: now}
	s.originate(now)
	s.view.publish(now, &s.db)
	return s
}

func (s *State) port(iface mesh.Iface) *port {
	if int(iface) >= len(s.ports) {
		return nil
	}
	return s.ports[iface]
}

// SetInterfaceUp starts or stops an interface. Stopping withdraws the links
// that arrive on it.
func (s *State) SetInterfaceUp(now mesh.Time, iface mesh.Iface, up bool) {
	if o := s.port(iface); o != nil && o.up != up {
		o.setUp(now, up)
	}
}

// Announce sets what the node says about itself, and floods it promptly if it
// changed. Whatever fails Check is left out.
func (s *State) Announce(now mesh.Time, a Announcement) {
	if s.origin.announce(a) {
		s.reannounce(now)
	}
}

func (s *State) reannounce(now mesh.Time) {
	if len(s.neighbors.all) > 0 {
		s.origin.review(now)
		return
	}
	s.originate(now)
	s.view.publish(now, &s.db)
}

// Fill makes the empty b a control frame if one is due on its interface.
func (s *State) Fill(now mesh.Time, b *wire.Builder) {
	if o := s.port(b.Iface); o != nil && now >= o.due {
		o.fill(now, b)
	}
}

// Piggyback adds a probe that is nearly due to a frame of other messages, which
// saves the probe's own frame.
func (s *State) Piggyback(now mesh.Time, b *wire.Builder) {
	if o := s.port(b.Iface); o != nil && o.up && !b.Uncounted {
		o.prober.piggyback(now, b)
	}
}

// Stamp counts a finished frame and returns the tally for its header.
func (s *State) Stamp(now mesh.Time, b *wire.Builder) wire.Tally {
	if o := s.port(b.Iface); o != nil {
		return o.stamp(now, b)
	}
	return 0
}

// Station returns the MAC address at which a neighbour takes unicast from an interface.
// That is its identity, unless its frames have come from another.
func (s *State) Station(iface mesh.Iface, id mesh.NodeID) mesh.NodeID {
	for theirs := range mesh.Iface(mesh.MaxIfaces) {
		if n := s.neighbors.byEndpoint[endpoint{id, theirs}]; n != nil && n.port.iface == iface && n.station != 0 {
			return n.station
		}
	}
	return id
}

// Deadline returns when to call Advance, and then Fill, next.
func (s *State) Deadline() mesh.Time {
	deadline := min(s.reviewAt, s.origin.due, s.view.due)
	for _, o := range s.ports {
		// What was due at the last Advance waits for room in the card, not for time.
		if o.due > s.advanced {
			deadline = min(deadline, o.due)
		}
	}
	return deadline
}

// Advance runs the timers that are due.
func (s *State) Advance(now mesh.Time) {
	s.advanced = now
	if now >= s.reviewAt {
		s.review(now)
	}
	if now >= s.origin.due {
		s.originate(now)
	}
	if now >= s.view.due {
		s.view.publish(now, &s.db)
	}
}

func (s *State) review(now mesh.Time) {
	elapsed := now.Sub(s.reviewed)
	s.reviewed, s.reviewAt = now, now.Add(reviewInterval)
	for _, o := range s.ports {
		o.load.fade(elapsed, loadMemory)
		o.unicast.fade(elapsed, loadMemory)
	}
	s.origin.churn.fade(elapsed, churnMemory)
	s.neighbors.review(now, elapsed)
	for _, o := range s.ports {
		if o.up {
			o.reviewCrowd(now)
			o.reviewRates(now)
			o.reviewFeatures(now)
		}
	}
	s.db.age(now)
	s.origin.review(now)
}

// originate stores and floods those of the node's own records that have changed.
func (s *State) originate(now mesh.Time) {
	s.origin.originate(now, func(r record, base sequence) {
		s.store(now, r)
		for _, o := range s.ports {
			o.flooder.flood(now, r.key, base, nil)
		}
	})
}

func (s *State) store(now mesh.Time, r record) {
	if s.db.store(now, r) {
		s.view.changed(now, s.db.current)
	}
	for _, n := range s.neighbors.all {
		if n.id == r.key.node() {
			n.readAdvertisement(now)
		}
	}
}
