package pacing

import (
	"slices"
	"time"
)

// Delays holds the latest samples of a delay that has a fixed part, such as a driver's,
// and that a busy channel lengthens now and then. Before the first, every figure is zero.
type Delays struct {
	samples     [16]time.Duration
	count       uint64 // An int would overflow within weeks on a 32-bit router.
	least, most time.Duration
}

// Add takes a sample.
func (d *Delays) Add(sample time.Duration) {
	d.samples[d.count%uint64(len(d.samples))] = sample
	d.count++
	recent := d.samples[:min(d.count, uint64(len(d.samples)))]
	d.least, d.most = slices.Min(recent), slices.Max(recent)
}

// Empty reports whether there is no sample yet.
func (d *Delays) Empty() bool { return d.count == 0 }

// Least returns the fixed part.
func (d *Delays) Least() time.Duration { return d.least }

// Usual adds the jitter of hosts and drivers, but not the waits for the channel.
func (d *Delays) Usual() time.Duration {
	const leastJitter = 150 * time.Microsecond
	return min(d.most, d.least+d.least/4+leastJitter)
}
