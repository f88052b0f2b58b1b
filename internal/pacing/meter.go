package pacing

import (
	"slices"
	"time"

	"github.com/soarmesh/soarmesh/mesh"
)

const (
	// FullFrame is the size that a Meter's figures are for.
	FullFrame = 1500
	// AggregateTime is the longest that cards let an A-MPDU last.
	AggregateTime = 4 * time.Millisecond
	// Reports closer than batchGap are of one aggregate.
	batchGap = 150 * time.Microsecond
	// A figure needs leastSamples, and lapses after meterMemory without another.
	leastSamples = 4
	meterMemory  = 3 * time.Second
	maxMetered   = 16
)

// Meter measures the airtime of unicast to each neighbour, by how fast a busy card
// drains. That needs no verdicts, and no statistics of the driver's.
type Meter struct {
	stations []metered
	// left is when the card last finished with any frame.
	left  mesh.Time
	batch batch
}

type metered struct {
	id      mesh.NodeID
	samples [16]time.Duration
	count   int
	sampled mesh.Time
	airtime time.Duration
}

// batch is the frames that left together. It has no neighbour if the card was idle before it.
type batch struct {
	to    mesh.NodeID
	took  time.Duration
	bytes int
}

// Left takes every frame as it leaves the card, with its size unless it was lost.
func (m *Meter) Left(now mesh.Time, to mesh.NodeID, written mesh.Time, size int) {
	if now.Sub(m.left) > batchGap {
		m.sample()
		if m.batch = (batch{}); written < m.left && to != mesh.Broadcast {
			m.batch.to = to
		}
	}
	if to == m.batch.to {
		m.batch.took, m.batch.bytes = m.batch.took+now.Sub(m.left), m.batch.bytes+size
	}
	m.left = now
}

func (m *Meter) sample() {
	// Short frames are mostly overhead.
	if m.batch.to == 0 || m.batch.bytes < FullFrame*2/3 {
		return
	}
	s := m.findOrAdd(m.batch.to)
	if m.left.Sub(s.sampled) > meterMemory {
		s.count = 0
	}
	s.samples[s.count%len(s.samples)] = m.batch.took * FullFrame / time.Duration(m.batch.bytes)
	s.count, s.sampled = s.count+1, m.left
	// The slower batches waited for other senders, which is not this link's cost.
	sorted := s.samples
	recent := sorted[:min(s.count, len(sorted))]
	slices.Sort(recent)
	s.airtime = recent[len(recent)/4]
}

func (m *Meter) findOrAdd(id mesh.NodeID) *metered {
	oldest := 0
	for i := range m.stations {
		if m.stations[i].id == id {
			return &m.stations[i]
		} else if m.stations[i].sampled < m.stations[oldest].sampled {
			oldest = i
		}
	}
	if len(m.stations) < maxMetered {
		oldest, m.stations = len(m.stations), append(m.stations, metered{})
	}
	m.stations[oldest] = metered{id: id}
	return &m.stations[oldest]
}

// Airtime returns what a full frame to a neighbour has lately taken, if enough have been sent.
func (m *Meter) Airtime(now mesh.Time, to mesh.NodeID) (time.Duration, bool) {
	for i := range m.stations {
		if s := &m.stations[i]; s.id == to && s.count >= leastSamples && now.Sub(s.sampled) <= meterMemory {
			return s.airtime, true
		}
	}
	return 0, false
}
