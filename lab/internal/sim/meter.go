package sim

import (
	"time"

	"github.com/soarmesh/soarmesh/mesh"
)

// drainTime is how long after the window a packet sent in it may still arrive.
const drainTime = 3 * time.Second

// window is the time that a Result describes.
type window struct{ start, end mesh.Time }

func (w window) open() bool { return w.end == mesh.Never }

// meter holds one flow's figures for the window.
type meter struct {
	// packets counts those that reached a host in it, in both directions.
	packets int
	bytes   int64
	// delays are in milliseconds, for each packet sent in it.
	delays       []float64
	lastProgress mesh.Time
	longestGap   time.Duration
}

// arrived records a packet that was sent at a time.
func (f *Running) arrived(r *receiver, sent mesh.Time) {
	if w := f.sim.window; sent >= w.start && sent < w.end {
		r.counted++
		f.meter.delays = append(f.meter.delays, float64(f.sim.now.Sub(sent))/float64(time.Millisecond))
	}
}

// progressed records that an application got something.
func (f *Running) progressed(bytes int) {
	if f.sim.window.open() {
		f.meter.bytes += int64(bytes)
		f.meter.longestGap, f.meter.lastProgress = f.gapUntil(f.sim.now), f.sim.now
	}
}

func (f *Running) gapUntil(now mesh.Time) time.Duration {
	return max(f.meter.longestGap, now.Sub(max(f.meter.lastProgress, f.begins, f.sim.window.start)))
}

// Measure forgets the figures so far: results describe the time from now on.
func (s *Sim) Measure() {
	s.medium.Advance(s.now)
	s.window = window{s.now, mesh.Never}
	s.account = account{stations: make([]stationAccount, s.medium.Stations())}
	s.account.settle(s.medium)
	for _, f := range s.flows {
		f.meter = meter{}
		for _, l := range []*ledger{&f.forward, &f.back} {
			for i := range l.receivers {
				l.receivers[i].counted = 0
			}
		}
	}
}

// Finish ends the measurement and the flows, lets the packets that are on their
// way arrive, and returns the result.
func (s *Sim) Finish() Result {
	if s.window.open() {
		s.account.settle(s.medium)
		// Packets sent at this very instant belong to the window.
		s.window.end = s.now + 1
		for _, f := range s.flows {
			f.Stop()
		}
		s.Run(drainTime)
	}
	return s.Result()
}
