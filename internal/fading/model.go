package fading

import (
	"math"

	"github.com/soarmesh/soarmesh/mesh"
)

const (
	// Each surprise moves a rate's need by up to needStep, within these bounds.
	needStep            = 0.05
	leastNeed, mostNeed = -2.0, 8.0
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
	need       [256]float32
	collisions float64
}

// Chance returns that of a frame being heard, unless it collides.
func (m *Model) Chance(f Forecast, rate mesh.Rate) float64 {
	z := (f.Margin - DB(rate.Margin()) - DB(m.need[rate]) - assumedNeed(rate)) / f.Error
	const certain = 3.5
	if z < -certain {
		return 0
	} else if z > certain {
		return 1
	}
	return (1 + math.Erf(z/math.Sqrt2)) / 2
}

// assumedNeed starts each rate a little cautious, since the edge is the best that was seen.
func assumedNeed(rate mesh.Rate) DB { return 0.7 + DB(rate.Margin())/12 }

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
	m.need[rate] = min(max(m.need[rate]+float32(needStep*surprise), leastNeed), mostNeed)
}
