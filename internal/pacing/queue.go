package pacing

import (
	"slices"
	"time"

	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/wire"
)

const (
	// A driver that gives verdicts drops a frame without one now and then. That is
	// certain once the kernel holds nothing, and likely after verdictWait.
	verdictWait = 100 * time.Millisecond
	// queueTimeout frees a frame that the kernel seems to keep for ever.
	queueTimeout = time.Second
	// A card is taken to be at most this many times as fast as the protocol thinks.
	mostSpeedUp = 4
)

// Written is a frame that a packet socket has taken.
type Written struct {
	Counter wire.Counter
	// Rate is a broadcast's, or what the card is thought to choose for a unicast.
	Rate mesh.Rate
	Size int
	// Charge is what the frame adds to its socket's backlog, or zero if it was refused.
	Charge int
}

// Verdict is how a unicast frame left its card.
type Verdict struct {
	Counter wire.Counter
	// Tries is one if the driver gave a verdict, since none says how many it took.
	Tries int
	Acked bool
}

type queuedFrame struct {
	Verdict
	charge            int
	written, earliest mesh.Time
	due               mesh.Time
	// freed is set once the kernel has let go of it.
	freed bool
}

// Queue follows the frames of an ordinary interface, which echoes none. The kernel tells
// how much of each socket's frames it still holds, and some drivers tell whether a unicast
// was acknowledged. A broadcast that the kernel lets go counts as an echo in the Card.
type Queue struct {
	broadcasts, unicasts []queuedFrame
	// earliest is the latest unicast's. It paces a driver that lets go before the air.
	earliest mesh.Time
	// judged is when the driver last gave a verdict, if it has.
	judged mesh.Time
}

// AddBroadcast records a frame here and in the Card.
func (q *Queue) AddBroadcast(now mesh.Time, c *Card, w Written) {
	c.Add(now, w.Counter, w.Rate, w.Size, w.Charge == 0)
	if len(q.unicasts) > 0 {
		c.held[len(c.held)-1].first = false // Its wait is not the driver's lag.
	}
	q.broadcasts = slices.DeleteFunc(q.broadcasts, func(f queuedFrame) bool { return now.Sub(f.written) > queueTimeout })
	if w.Charge > 0 {
		q.broadcasts = append(q.broadcasts, queuedFrame{Verdict: Verdict{Counter: w.Counter}, charge: w.Charge, written: now})
	}
}

// AddUnicast records a frame, which Release will return once.
func (q *Queue) AddUnicast(now mesh.Time, w Written) {
	q.earliest = max(q.earliest, now).Add((w.Rate.Airtime(w.Size) - w.Rate.Airtime(0)) / mostSpeedUp)
	f := queuedFrame{Verdict: Verdict{Counter: w.Counter}, charge: w.Charge, written: now, earliest: q.earliest, due: now.Add(queueTimeout)}
	if w.Charge == 0 {
		f.freed, f.due = true, f.earliest
	}
	q.unicasts = append(q.unicasts, f)
}

// Status takes the driver's verdict on a unicast frame.
func (q *Queue) Status(now mesh.Time, counter wire.Counter, acked bool) {
	q.judged = now
	if i := slices.IndexFunc(q.unicasts, func(f queuedFrame) bool { return f.Counter == counter }); i >= 0 {
		f := &q.unicasts[i]
		f.Tries, f.Acked, f.freed, f.due = 1, acked, true, 0
	}
}

// BroadcastBacklog takes the charge of the broadcasts that the kernel still holds.
func (q *Queue) BroadcastBacklog(now mesh.Time, c *Card, backlog int) {
	gone := unaccounted(q.broadcasts, backlog)
	for _, f := range q.broadcasts[:gone] {
		c.Echo(now, f.Counter)
	}
	q.broadcasts = slices.Delete(q.broadcasts, 0, gone)
}

// UnicastBacklog does so for unicast. The backlog must have been read before the latest
// statuses, or a frame might be taken for dropped while its verdict waits.
func (q *Queue) UnicastBacklog(now mesh.Time, backlog int) {
	judges := q.judged != 0 && now.Sub(q.judged) < queueTimeout
	for i := range q.unicasts[:unaccounted(q.unicasts, backlog)] {
		// Frames for different neighbours leave out of order, so the oldest is only a guess.
		if f := &q.unicasts[i]; !f.freed && (!judges || backlog == 0 || now.Sub(f.written) > verdictWait) {
			f.freed, f.due = true, f.earliest
		}
	}
}

// unaccounted returns how many of the oldest frames a backlog has no room for.
func unaccounted(frames []queuedFrame, backlog int) int {
	for i, f := range slices.Backward(frames) {
		if f.freed {
			continue
		}
		if 2*backlog < f.charge {
			return i + 1
		}
		backlog -= f.charge
	}
	return 0
}

// Holds reports whether any broadcast, and any unicast, has yet to leave.
func (q *Queue) Holds() (broadcasts, unicasts bool) {
	return len(q.broadcasts) > 0, len(q.unicasts) > 0
}

// Deadline returns when Release will next have a frame.
func (q *Queue) Deadline() mesh.Time {
	deadline := mesh.Never
	for i := range q.unicasts {
		deadline = min(deadline, q.unicasts[i].due)
	}
	return deadline
}

// Release removes a unicast frame that has left.
func (q *Queue) Release(now mesh.Time) (Verdict, bool) {
	for i := range q.unicasts {
		if f := q.unicasts[i]; f.due <= now {
			q.unicasts = slices.Delete(q.unicasts, i, i+1)
			return f.Verdict, true
		}
	}
	return Verdict{}, false
}
