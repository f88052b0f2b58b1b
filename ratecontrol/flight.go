package ratecontrol

import (
	"math"
	"time"

	"github.com/soarmesh/soarmesh/mesh"
)

// FlightWindow bounds the packets between a source and its destination. Like the
// paper's, it is what was lately acknowledged plus an increment; but it reopens
// with each report, so it needs no spare capacity and bounds the relays' queues.
type FlightWindow struct {
	// Horizon is the time whose deliveries make up the window, and so the delay
	// that the flow may build in the mesh.
	Horizon time.Duration
	// Increment is also the least window, and Limit the greatest.
	Increment, Limit int

	sent, total uint32
	// Packets before forgiven are presumed lost.
	forgiven uint32
	// recent counts deliveries, each fading with the time constant memory.
	recent float64
	moved  mesh.Time
	faded  mesh.Time
}

const memoryPerHorizon = 2

// Open implements Window.
func (w *FlightWindow) Open(now mesh.Time) int {
	if now >= w.Reopens() {
		w.forgiven = w.sent
		w.fade(now)
	}
	return w.Size() - w.flying()
}

func (w *FlightWindow) flying() int { return int(w.sent - max(w.total, w.forgiven)) }

// Reopens implements Window.
func (w *FlightWindow) Reopens() mesh.Time { return w.moved.Add(2 * w.Horizon) }

// Sent implements Window.
func (w *FlightWindow) Sent(now mesh.Time) {
	if w.flying() == 0 {
		w.moved = now
	}
	w.sent++
}

// Acknowledged implements Window.
func (w *FlightWindow) Acknowledged(now mesh.Time, total uint32) {
	if total = min(total, w.sent); total > w.total {
		w.fade(now)
		w.recent += float64(total - w.total)
		w.total, w.moved = total, now
	}
}

func (w *FlightWindow) fade(now mesh.Time) {
	if w.recent > 0 {
		w.recent *= math.Exp(-float64(now.Sub(w.faded)) / float64(memoryPerHorizon*w.Horizon))
	}
	w.faded = now
}

// Size implements Window.
func (w *FlightWindow) Size() int { return min(w.Limit, w.Increment+int(w.recent/memoryPerHorizon)) }
