package medium

import (
	"time"

	"github.com/soarmesh/soarmesh/lab/internal/topology"
	"github.com/soarmesh/soarmesh/mesh"
)

const (
	// MaxOtherNetworks is the largest share of the air that they can be given.
	MaxOtherNetworks = 0.9
	// otherBurst is how long they keep the channel at a time.
	otherBurst = 2 * time.Millisecond
)

// others are the networks that share a channel. Their bursts come at random, wait for
// the frames on the air to end, and are sensed by every station. So they take their
// share whatever the mesh does, and ruin nothing.
type others struct {
	phase othersPhase
	// next is when the next burst is due, which is in the past while they have a backlog.
	next mesh.Time
}

type othersPhase uint8

const (
	othersIdle othersPhase = iota
	othersWaiting
	othersSending
)

func (m *Medium[P]) planOthers(c *channel) {
	if share := m.options.OtherNetworks; share > 0 && c.number != topology.Cable {
		c.others = others{next: c.others.next.Add(time.Duration(m.othersRNG.ExpFloat64() * float64(otherBurst) / share))}
		m.timers.Set(c.timer, max(m.now, c.others.next))
	}
}

func (m *Medium[P]) stepOthers(c *channel) {
	if c.others.phase == othersIdle {
		c.others.phase = othersWaiting
		for _, id := range c.stations {
			m.hold(&m.stations[id], true)
		}
		m.admitOthers(c)
		return
	}
	c.update(m.now)
	for _, id := range c.stations {
		m.release(&m.stations[id])
	}
	m.planOthers(c)
}

func (m *Medium[P]) admitOthers(c *channel) {
	if c.others.phase == othersWaiting && c.exchanges == 0 {
		c.update(m.now)
		c.others.phase = othersSending
		m.timers.Set(c.timer, m.now.Add(otherBurst))
	}
}
