package medium

import (
	"time"

	"github.com/soarmesh/soarmesh/lab/internal/topology"
	"github.com/soarmesh/soarmesh/mesh"
)

// StationStats counts from time zero.
type StationStats struct {
	Attempts int
	// Airtime is that of its own frames, and Collided the part that collisions ruined.
	Airtime, Collided time.Duration
	// Busy is the time for which it sent or deferred.
	Busy time.Duration
}

func (s *StationStats) record(airtime time.Duration, collided float64) {
	s.Attempts++
	s.Airtime += airtime
	s.Collided += time.Duration(collided * float64(airtime))
}

// Quiet is the time for which no station was sending, summed over radio channels.
type Quiet struct {
	// OtherNetworks is the part that they took. Of the rest, Backoff is the part in
	// which a station had a frame.
	OtherNetworks, Backoff, Idle time.Duration
}

type channel struct {
	number             mesh.Channel
	stations, emitting []Station
	others             others
	timer              int
	// exchanges counts those in progress, and backlogged the stations with a frame.
	exchanges, backlogged int
	since                 mesh.Time
	quiet                 Quiet
}

// update must come before any change to the channel's counts.
func (c *channel) update(now mesh.Time) {
	if c.others.phase == othersSending {
		c.quiet.OtherNetworks += now.Sub(c.since)
	} else if c.exchanges == 0 && c.backlogged > 0 {
		c.quiet.Backoff += now.Sub(c.since)
	} else if c.exchanges == 0 {
		c.quiet.Idle += now.Sub(c.since)
	}
	c.since = now
}

// Stats returns a station's figures as of the last Advance.
func (m *Medium[P]) Stats(id Station) StationStats {
	s := &m.stations[id]
	stats := s.stats
	if s.busy > 0 {
		stats.Busy += m.now.Sub(s.since)
	}
	return stats
}

// Quiet returns the unused time as of the last Advance.
func (m *Medium[P]) Quiet() (total Quiet) {
	for _, c := range m.channels {
		if c.number != topology.Cable {
			c.update(m.now)
			total.OtherNetworks += c.quiet.OtherNetworks
			total.Backoff += c.quiet.Backoff
			total.Idle += c.quiet.Idle
		}
	}
	return total
}
