package soar

import (
	"time"

	"github.com/soarmesh/soarmesh/mesh"
)

// During a turn others cannot answer, so their silence means little: quiet time runs
// this many times slower.
const turnSlowdown = 8

// quietTime is the time that bulk flows' timers count.
type quietTime struct {
	now mesh.Time
	// held is when the turns that this node knows of end.
	held mesh.Time
	// behind is how far it lags real time.
	behind time.Duration
}

func (q *quietTime) advance(now mesh.Time) {
	if held := min(now, q.held).Sub(q.now); held > 0 {
		q.behind += held - held/turnSlowdown
	}
	q.now = now
}

func (q *quietTime) read() mesh.Time { return q.now.Add(-q.behind) }

// after returns when this much quiet time will have passed.
func (q *quietTime) after(wait time.Duration) mesh.Time {
	wait += time.Microsecond // Division rounds down, and waking early would waste a wake.
	held := max(0, q.held.Sub(q.now))
	if wait <= held/turnSlowdown {
		return q.now.Add(wait * turnSlowdown)
	}
	return q.now.Add(held + wait - held/turnSlowdown)
}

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
		now = c.turns.quiet.read()
	}
	return now.Add(c.offset)
}

// realTime returns when the clock will reach a later reading.
func (c *clock) realTime(now, reading mesh.Time) mesh.Time {
	switch {
	case reading == mesh.Never:
		return mesh.Never
	case c.bulk:
		return c.turns.quiet.after(reading.Sub(c.read(now)))
	}
	return reading.Add(-c.offset)
}

func (c *clock) setBulk(now mesh.Time, bulk bool) {
	before := c.read(now)
	c.bulk = bulk
	c.offset += before.Sub(c.read(now))
}
