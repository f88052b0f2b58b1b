package cable

import (
	"math"
	"time"

	"github.com/soarmesh/soarmesh/mesh"
)

// reading is a report, as its mark's sender understands it.
type reading struct {
	report
	sentAt mesh.Time
	// delay is one way, plus the unknown difference of two clocks. queue is the part
	// of it that is above the floor.
	delay, queue time.Duration
}

// span is what happened between two marks.
type span struct {
	offered, received int
	sending, arriving time.Duration
}

func between(a, b reading) span {
	offered := b.offered.since(a.offered)
	return span{
		offered: offered, received: min(b.received.since(a.received), offered),
		sending: b.sent.since(a.sent), arriving: b.arrived.since(a.arrived),
	}
}

func rateOf(size int, d time.Duration) mesh.Capacity {
	return mesh.Capacity(8 * float64(size) / max(d, time.Microsecond).Seconds())
}

// delivered is the capacity, if the bottleneck was never idle.
func (s span) delivered() mesh.Capacity { return rateOf(s.received, s.arriving) }

// carried is no more than the capacity, even if the neighbour read the frames in a heap.
func (s span) carried() mesh.Capacity { return rateOf(s.received, max(s.sending, s.arriving)) }

func (s span) loss() float64 { return float64(s.offered-s.received) / float64(max(s.offered, 1)) }

// overflowed reports whether more frames of a size were lost than a usual loss explains.
func (s span) overflowed(usual float64, size int) bool {
	const deviations, spare = 3, 1
	frames := float64(s.offered) / float64(size)
	return s.loss()*frames > usual*frames+deviations*math.Sqrt(usual*(1-usual)*frames)+spare
}
