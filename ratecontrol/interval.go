package ratecontrol

import (
	"time"

	"github.com/soarmesh/soarmesh/mesh"
)

// Window limits what a flow's source sends, by what its destination reports.
type Window interface {
	// Open returns how many packets may be sent now.
	Open(now mesh.Time) int
	// Reopens returns when a closed window opens even with no report.
	Reopens() mesh.Time
	// Sent counts a new packet.
	Sent(now mesh.Time)
	// Acknowledged takes the destination's running total of packets.
	Acknowledged(now mesh.Time, total uint32)
	// Size returns the window in packets.
	Size() int
}

// The paper's interval. It gives no values for Min and Incr.
const (
	interval        = 200 * time.Millisecond
	intervalMinimum = 10
	intervalIncr    = 5
)

// IntervalWindow is the rate control of SOAR's section 3.6: in each interval a
// source may send what was acknowledged in the last, and a little more. Its zero
// value is ready.
type IntervalWindow struct {
	ends         mesh.Time
	size, sent   int
	total, start uint32
}

func (w *IntervalWindow) advance(now mesh.Time) {
	if now < w.ends && w.size > 0 {
		return
	}
	acked := int(min(w.total-w.start, 1<<20))
	if now >= w.ends.Add(interval) {
		acked = 0 // The last whole interval was idle.
	}
	if acked < intervalMinimum {
		w.size = intervalMinimum
	} else {
		w.size = acked + intervalIncr
	}
	credit := max(0, acked-w.sent)
	w.size += credit
	w.sent, w.start, w.ends = 0, w.total, now.Add(interval)
}

// Open implements Window.
func (w *IntervalWindow) Open(now mesh.Time) int {
	w.advance(now)
	return w.size - w.sent
}

// Reopens implements Window.
func (w *IntervalWindow) Reopens() mesh.Time { return w.ends }

// Sent implements Window.
func (w *IntervalWindow) Sent(now mesh.Time) {
	w.advance(now)
	w.sent++
}

// Acknowledged implements Window.
func (w *IntervalWindow) Acknowledged(now mesh.Time, total uint32) {
	w.advance(now)
	w.total = max(w.total, total)
}

// Size implements Window.
func (w *IntervalWindow) Size() int { return w.size }
