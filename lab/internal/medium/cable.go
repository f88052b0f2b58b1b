package medium

import (
	"time"

	"github.com/soarmesh/soarmesh/mesh"
)

// burstSize is what even a policer lets through at once.
const burstSize = 4000

// cross takes a frame that has just left its card through a cable's bottleneck, and
// returns how long that takes. It reports false if the frame is dropped there.
func (l *link) cross(now mesh.Time, size int) (time.Duration, bool) {
	b := l.rates[0].Bottleneck
	if b.Capacity == 0 {
		return b.Delay, true
	}
	// The bottleneck begins on a frame as the card does.
	began := now.Add(-mesh.Wired.Airtime(size))
	leaves := max(began, l.drained).Add(b.Capacity.Time(size))
	if leaves.Sub(began) > max(b.Queue, b.Capacity.Time(burstSize)) {
		return 0, false
	}
	if l.drained = leaves; b.Queue == 0 {
		return b.Delay, true
	}
	return b.Delay + max(0, leaves.Sub(now)), true
}
