package linkstate

import (
	"math"

	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/wire"
)

const (
	// The memories of the two means, in reviews that found a frame.
	recentReviews, lastingReviews = 8, 60
	// A signal that strays more than fadingDB from its recent mean is fading.
	fadingDB = 1.0
	// The link has changed when the means are as far apart as the signal strays, and at least leastMoveDB.
	leastMoveDB = 3.0
)

// signalMeter follows the strength of a neighbour's frames. Each card measures that in
// its own way, so only changes count: they tell a fade from a node that has moved.
type signalMeter struct {
	// sum and frames are of those since the last review.
	sum, frames               float64
	reviews                   float64
	recent, lasting, variance float64
}

func (m *signalMeter) add(s wire.Signal) { m.sum, m.frames = m.sum+float64(s), m.frames+1 }

func (m *signalMeter) fades() bool { return m.variance > fadingDB*fadingDB }

// review returns by how much the link has changed for good, if it has.
func (m *signalMeter) review() mesh.DB {
	if m.frames == 0 {
		return 0
	}
	mean := m.sum / m.frames
	m.sum, m.frames, m.reviews = 0, 0, min(m.reviews+1, lastingReviews)
	m.recent += (mean - m.recent) / min(m.reviews, recentReviews)
	m.lasting += (mean - m.lasting) / m.reviews
	m.variance += ((mean-m.recent)*(mean-m.recent) - m.variance) / m.reviews
	moved := m.recent - m.lasting
	if moved*moved < max(leastMoveDB*leastMoveDB, m.variance) {
		return 0
	}
	m.lasting = m.recent
	return mesh.DB(math.Round(moved))
}
