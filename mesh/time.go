package mesh

import (
	"math"
	"time"
)

// Time is a reading of one node's monotonic clock, in nanoseconds from any
// origin in the past. Readings of different nodes cannot be compared.
type Time int64

// Never is later than every reading: the deadline of something with nothing to do.
const Never Time = math.MaxInt64

// Add returns t+d. Never stays Never.
func (t Time) Add(d time.Duration) Time {
	if t == Never {
		return Never
	}
	return t + Time(d)
}

// Sub returns t-u.
func (t Time) Sub(u Time) time.Duration { return time.Duration(t - u) }

func (t Time) String() string {
	if t == Never {
		return "never"
	}
	return time.Duration(t).String()
}
