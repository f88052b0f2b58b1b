package mesh

import "math"

// Channel is an 802.11 channel number. Zero is unknown, or a cable.
type Channel uint8

// Position is a place in metres east and north of an origin that the whole
// mesh shares.
type Position struct{ X, Y float64 }

// Distance returns the metres between two positions.
func (p Position) Distance(q Position) float64 { return math.Hypot(p.X-q.X, p.Y-q.Y) }
