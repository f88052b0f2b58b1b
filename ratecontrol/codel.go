package ratecontrol

import (
	"math"
	"time"

	"github.com/soarmesh/soarmesh/mesh"
)

// codel is the drop schedule of RFC 8289.
type codel struct {
	// dropAt is zero while the delay is under the target.
	dropAt   mesh.Time
	lastDrop mesh.Time
	count    int
	dropping bool
}

// drop reports whether the packet at the head, which has waited for sojourn,
// should go.
func (c *codel) drop(now mesh.Time, sojourn, target, interval time.Duration) bool {
	switch {
	case sojourn < target:
		c.dropAt, c.dropping = 0, false
		return false
	case c.dropAt == 0:
		c.dropAt = now.Add(interval)
		return false
	case now < c.dropAt:
		return false
	case c.dropping:
		c.count++
	case now.Sub(c.lastDrop) < 8*interval:
		// The rate that last controlled the queue is the best first guess.
		c.count = max(1, c.count-2)
	default:
		c.count = 1
	}
	c.dropping, c.lastDrop = true, now
	c.dropAt = now.Add(time.Duration(float64(interval) / math.Sqrt(float64(c.count))))
	return true
}
