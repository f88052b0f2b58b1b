package fading

import (
	"math"

	"github.com/soarmesh/soarmesh/mesh"
)

const (
	// Each surprise moves a rate's need by up to needStep, within these bounds.
	needStep            = 0.02
	leastNeed, mostNeed = -2.0, 8.0
	// The edge is only the least signal that has been heard, and may be far above the least
	// that would be. So the offset, from firstOffset, sinks until losses hold it up.
	firstOffset = 0.5
	leastOffset = -5.0
	offsetStep  = 0.05
	optimism    = 0.01
	// Collisions are learnt from frames that had this chance otherwise. More losses than
	// mostCollisions are blamed on the rate.
	sureChance     = 0.97
	collisionStep  = 1.0 / 128
	mostCollisions = 0.5
)

// Model turns forecasts into chances, and corrects itself by what becomes of one
// interface's frames. Frames that are lost with signal to spare have collided, and
// say nothing against their rate.
type Model struct {
	// need is how much more signal each rate has needed than 802.11's tables say.
	need [256]float32
	// offset corrects the edge, for all rates.
	offset     DB
	collisions float64
}

// Chance returns that of a frame being heard, unless it collides.
func (m *Model) Chance(f Forecast, rate mesh.Rate) float64 {
	z := (f.Margin - Need(rate) - DB(m.need[rate]) - m.offset - firstOffset) / f.Error
	const certain = 3.5
	if z < -certain {
		return 0
	} else if z > certain {
		return 1
	}
	return (1 + math.Erf(z/math.Sqrt2)) / 2
}

// Need returns how much more signal a rate is first taken to need than 6 Mb/s. The steps
// between 802.11's least sensitivities are a little smaller than a receiver's.
func Need(rate mesh.Rate) DB { return 1.1 * DB(rate.Margin()) }

// IsFastest reports whether more signal would allow no faster rate of the same kind.
func IsFastest(rate mesh.Rate) bool {
	index, ht := rate.MCS()
	return ht && index%8 == 7
}

// Learn takes the outcome of a frame that was given a chance.
func (m *Model) Learn(rate mesh.Rate, chance float64, heard bool) {
	outcome := 0.0
	if heard {
		outcome = 1
	}
	surprise := chance*(1-m.collisions) - outcome
	if chance >= sureChance {
		m.collisions = min(max(m.collisions+collisionStep*surprise, 0), mostCollisions)
		surprise /= 4
	}
	drift := surprise
	if !IsFastest(rate) {
		drift -= optimism
	}
	m.offset = min(max(m.offset+offsetStep*drift, leastOffset), mostNeed)
	m.need[rate] = min(max(m.need[rate]+float32(needStep*surprise), leastNeed), mostNeed)
}
