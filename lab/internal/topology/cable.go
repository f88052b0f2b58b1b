package topology

import (
	"fmt"
	"strconv"
	"time"

	"github.com/soarmesh/soarmesh/mesh"
)

// Bottleneck is what lies along a cable, in one direction, beyond the sender's
// interface. The zero value adds nothing.
type Bottleneck struct {
	// Capacity is zero for that of the interface.
	Capacity mesh.Capacity
	// Delay is one way.
	Delay time.Duration
	// Queue is the longest that a frame waits for the Capacity. With none, what
	// exceeds the Capacity is dropped, as by a policer.
	Queue time.Duration
}

const (
	// DefaultQueue holds where a file or a generator gives a capacity and no queue.
	DefaultQueue = 50 * time.Millisecond

	leastMbps, mostMbps = 0.016, float64(mesh.FullCapacity / mesh.Mbps)
	mostMilliseconds    = 5000
)

func newBottleneck(mbps, delayMs, queueMs float64) Bottleneck {
	b := Bottleneck{Capacity: mesh.Capacity(mbps) * mesh.Mbps, Delay: time.Duration(delayMs * float64(time.Millisecond))}
	if mbps > 0 {
		b.Queue = time.Duration(queueMs * float64(time.Millisecond))
	}
	return b
}

// bottleneck reads a generator's parameters for its cable.
func (p *parameters) bottleneck() Bottleneck {
	return newBottleneck(p.number("capacity", 0, leastMbps, mostMbps), p.number("delay", 0, 0, mostMilliseconds),
		p.number("queue", float64(DefaultQueue.Milliseconds()), 0, mostMilliseconds))
}

// parseBottleneck reads a row's optional columns for a cable.
func parseBottleneck(rate mesh.Rate, row *[columnCount]string) (_ Bottleneck, err error) {
	number := func(c column, fallback, least, most float64) float64 {
		if row[c] == "" || err != nil {
			return fallback
		}
		value, fault := strconv.ParseFloat(plainNumber(row[c]), 64)
		if rate != mesh.Wired {
			err = fmt.Errorf("%s is given for a radio link; leave it empty, or write cable as the channel", columnNames[c])
		} else if fault != nil || !(value >= least && value <= most) {
			err = fmt.Errorf("%s is %.40q; give a number from %g to %g", columnNames[c], row[c], least, most)
		}
		return value
	}
	b := newBottleneck(number(capacityColumn, 0, leastMbps, mostMbps), number(delayColumn, 0, 0, mostMilliseconds),
		number(queueColumn, float64(DefaultQueue.Milliseconds()), 0, mostMilliseconds))
	return b, err
}
