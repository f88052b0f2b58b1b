package medium

import (
	"time"

	"github.com/soarmesh/soarmesh/lab/internal/topology"
	"github.com/soarmesh/soarmesh/mesh"
)

// phase says what a station's one timer is for.
type phase uint8

const (
	waiting phase = iota
	sending
	awaitingAck
)

type station[P any] struct {
	// busy counts the reasons not to send: exchanges sensed, and its own.
	busy int
	// since is when busy last left or reached zero.
	since mesh.Time
	// backoff is the slots left as of since. It runs with no frame too.
	backoff    int
	backingOff bool
	phy        *phy
	phase      phase
	silent     bool
	id         Station
	queue      []Frame[P]

	node    topology.Index
	iface   mesh.Iface
	channel *channel
	links   []link
	senses  []Station
	// overlaps holds the others that were on the air during its own emission.
	overlaps []Station

	// The state of the first frame in the queue.
	tries              int
	delivered, flushed bool
	exchange           exchange

	stats StationStats
}

func (s *station[P]) wired() bool { return s.channel.number == topology.Cable }

// arrive handles a frame that finds its station empty. It needs no backoff if the
// channel is idle and the backoff after the last frame has run out.
func (m *Medium[P]) arrive(s *station[P]) {
	s.phy = phyOf(s.queue[0].Rate)
	if s.busy == 0 {
		if s.idleSlots(m.now) >= s.backoff {
			s.backoff, s.backingOff = 0, false
		}
		m.schedule(s)
	} else if !s.backingOff {
		m.drawBackoff(s)
	}
}

func (m *Medium[P]) drawBackoff(s *station[P]) {
	s.backoff, s.backingOff = m.rng.IntN(min(s.phy.minWindow<<min(s.tries, MaxTries), maxWindow)), true
}

// idleSlots returns how many whole slots have passed after DIFS, or -1 within it.
func (s *station[P]) idleSlots(now mesh.Time) int {
	idle := now.Sub(s.since) - s.phy.difs()
	if idle < 0 {
		return -1
	}
	return int(min(idle/s.phy.slot, maxWindow))
}

// schedule sets the slot in which an idle station with a frame will send.
func (m *Medium[P]) schedule(s *station[P]) {
	at := s.since.Add(s.phy.difs() + time.Duration(s.backoff)*s.phy.slot)
	if s.wired() {
		at = m.now
	} else if at < m.now {
		at = at.Add((m.now.Sub(at) + s.phy.slot - 1).Truncate(s.phy.slot))
	}
	m.timers.Set(int(s.id), at)
}

// hold freezes a station's backoff. Sensing takes one slot, so a station that is
// due within one goes ahead, unless the hold is its own doing.
func (m *Medium[P]) hold(s *station[P], own bool) {
	if s.busy++; s.busy > 1 {
		return
	}
	if s.backingOff {
		slots := s.idleSlots(m.now)
		s.backingOff = slots < s.backoff || len(s.queue) > 0
		s.backoff = max(0, s.backoff-max(0, slots))
	}
	s.since = m.now
	if len(s.queue) > 0 && s.phase == waiting && (own || m.timers.When(int(s.id)) >= m.now.Add(s.phy.slot)) {
		m.timers.Set(int(s.id), mesh.Never)
		if !s.backingOff {
			m.drawBackoff(s)
		}
	}
}

func (m *Medium[P]) release(s *station[P]) {
	if s.busy--; s.busy > 0 {
		return
	}
	s.stats.Busy += m.now.Sub(s.since)
	s.since = m.now
	if len(s.queue) > 0 {
		m.schedule(s)
	}
}

// occupy holds a sender and those who sense it. It appends them all to held, so
// that the same ones are released whatever changes meanwhile.
func (m *Medium[P]) occupy(s *station[P], held []Station) []Station {
	m.hold(s, true)
	held = append(held, s.id)
	if s.silent {
		return held
	}
	for _, id := range s.senses {
		if other := &m.stations[id]; !other.silent {
			m.hold(other, false)
			held = append(held, id)
		}
	}
	return held
}
