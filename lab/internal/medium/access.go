package medium

import (
	"time"

	"github.com/soarmesh/soarmesh/lab/internal/topology"
	"github.com/soarmesh/soarmesh/mesh"
)

// phase says what a station's air timer is for.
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
	queue      []*entry[P]

	node    topology.Index
	iface   mesh.Iface
	channel *channel
	links   []link
	senses  []Station
	// overlaps holds the others that were on the air during its latest emission.
	emission span
	overlaps []overlap

	// failures counts the exchanges since one last brought an ACK or ended a frame.
	failures int
	flushed  bool
	exchange exchange[P]
	// reordering holds the frames that their addressees keep behind a missing one.
	reordering []*entry[P]

	driver                      *Driver
	outbound, inbound, statuses pipe[P]
	interruptBy                 mesh.Time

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
	s.backoff, s.backingOff = m.rng.IntN(min(s.phy.minWindow<<min(s.failures, MaxTries), maxWindow)), true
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
	m.setTimer(airTimer, s, at)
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
		m.setTimer(airTimer, s, mesh.Never)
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
	listeners, fades := s.senses, m.field != nil && m.options.Sensing != topology.SenseAll
	if fades {
		listeners = s.channel.stations
	}
	for _, id := range listeners {
		if other := &m.stations[id]; other != s && !other.silent && (!fades || m.field.snr(s.node, other.node) >= topology.SenseSNR) {
			m.hold(other, false)
			held = append(held, id)
		}
	}
	return held
}
