package soar

import (
	"time"

	"github.com/soarmesh/soarmesh/mesh"
)

// clock is what one flow's timers run on. A bulk flow takes turns, and counts quiet
// time. Any other ignores turns, and counts real time.
type clock struct {
	turns *turns
	bulk  bool
	// offset keeps the reading steady when bulk changes.
	offset time.Duration
}

func (c *clock) read(now mesh.Time) mesh.Time {
	if c.bulk {
		now = c.turns.quiet()
	}
	return now.Add(c.offset)
}

// realTime returns when the clock will reach a later reading.
func (c *clock) realTime(now, reading mesh.Time) mesh.Time {
	switch {
	case reading == mesh.Never:
		return mesh.Never
	case c.bulk:
		return c.turns.after(reading.Sub(c.read(now)))
	}
	return reading.Add(-c.offset)
}

func (c *clock) setBulk(now mesh.Time, bulk bool) {
	before := c.read(now)
	c.bulk = bulk
	c.offset += before.Sub(c.read(now))
}
