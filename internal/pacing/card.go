// Package pacing decides when a frame has left its card, and how far ahead to feed
// the card, from what the driver and the neighbours report. The daemon and the
// simulator both run it.
package pacing

import (
	"time"

	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/wire"
)

// Mode says what tells the daemon that a frame has left the card.
type Mode string

// The kinds of Mode.
const (
	ByEcho    Mode = "echo"
	EarlyEcho Mode = "early-echo"
	NoEcho    Mode = "no-echo"
)

const (
	// echoTimeout is long enough for a crowded channel to let one frame through.
	echoTimeout = 200 * time.Millisecond
	// A missing echo outweighs this many that came, and three in a row end the trust.
	missWeight = 4
	missLimit  = 3 * missWeight
	// This many echoes of consecutive frames restore it.
	echoesToTrust = 4
	// Only a frame deep in a burst can prove its echo early, so one that does outweighs
	// many that prove nothing. earlyLimit of them end the trust.
	earlyWeight = 64
	earlyLimit  = 3 * earlyWeight
	// maxDeferral bounds the wait for others, so a paced card gets its share.
	maxDeferral = 20 * time.Millisecond

	// LeastLead is enough for a host to write the next frame in time.
	LeastLead = time.Millisecond
	maxLead   = 16 * time.Millisecond
)

type heldFrame struct {
	counter wire.Counter
	written mesh.Time
	// earliest is the soonest that the frame can have left.
	earliest      mesh.Time
	airtime, cost time.Duration
	// first is set if it found the card empty. Paced frames wait for no echo, and gone
	// ones have left.
	first, paced, gone bool
}

// Card follows the frames that a driver holds. An echo frees its frame, unless the
// driver's echoes come sooner than frames can have left. The frames of such a driver,
// and of one that does not echo, are paced: freed when their channel time has passed.
type Card struct {
	held []heldFrame
	// freed is when the last frame left, and deferred how long others have
	// kept the channel since.
	freed    mesh.Time
	deferred time.Duration
	// earliest is the latest frame's.
	earliest mesh.Time
	// echoed and last are the time and frame of the latest echo.
	echoed mesh.Time
	last   wire.Counter
	// lag is how long an echo takes beyond its frame's airtime, and timed the frame that measures it next.
	timed   heldFrame
	lag     Delays
	stretch stretch

	silent             bool
	misses, run, early int
	timeouts           uint64
}

// Add records a frame. One that the kernel refused will never echo, but holds
// its place for its airtime, so that a full driver is not flooded.
func (c *Card) Add(now mesh.Time, counter wire.Counter, rate mesh.Rate, size int, refused bool) {
	f := heldFrame{
		counter: counter, written: now, airtime: rate.Airtime(size), cost: rate.Cost(size),
		first: len(c.held) == 0, paced: refused || c.paces(),
	}
	if c.earliest = max(c.earliest, now); !refused {
		// This allows for short preambles and guard intervals, and for clocks that differ.
		c.earliest = c.earliest.Add((f.airtime - rate.Airtime(0)) * 7 / 8)
	}
	f.earliest = c.earliest
	if f.first && !refused && (c.timed.gone || now.Sub(c.timed.written) > echoTimeout || c.timed.written == 0) {
		c.timed = f
	}
	c.held = append(c.held, f)
}

// AddGone records a frame that needs no waiting for.
func (c *Card) AddGone() { c.held = append(c.held, heldFrame{gone: true}) }

// Echo takes the driver's report of a frame.
func (c *Card) Echo(now mesh.Time, counter wire.Counter) {
	if counter == c.last && c.run > 0 {
		return // A driver's own retry.
	}
	if counter != c.last+1 {
		c.run = 0
	}
	c.run, c.last, c.echoed = min(c.run+1, echoesToTrust), counter, now
	c.misses = max(0, c.misses-1)
	if c.silent && c.run == echoesToTrust {
		c.silent, c.misses = false, 0
	}
	if t := &c.timed; !t.gone && t.written != 0 && counter >= t.counter {
		if t.gone = true; counter == t.counter {
			c.lag.Add(max(0, now.Sub(t.written)-t.airtime))
		}
	}
	if c.Mode() == ByEcho && c.paces() {
		c.confirm(counter, now.Add(-c.lag.Least()))
	}
	for i, f := range c.held {
		if f.counter != counter {
			continue
		}
		early := now < f.earliest
		if early {
			c.early = min(c.early+earlyWeight, 16*earlyLimit)
		} else {
			c.early = max(c.early-1, 0)
		}
		// Frames leave in order, so those before it were sent or dropped.
		for j := range c.held[:i+1] {
			c.held[j].paced, c.held[j].gone = true, c.held[j].gone || !early && c.early < earlyLimit
		}
		return
	}
}

// LastEcho returns the frame and the time of the latest echo, or zeros.
func (c *Card) LastEcho() (wire.Counter, mesh.Time) { return c.last, c.echoed }

// Heard delays a paced frame as carrier sense would.
func (c *Card) Heard(rate mesh.Rate, size int) {
	if len(c.held) > 0 && c.held[0].paced {
		c.deferred = min(c.deferred+rate.Airtime(size), maxDeferral)
	}
}

// Confirm takes a neighbour's word of when a frame left. Nothing else tells a paced
// card of the traffic that it senses and cannot decode.
func (c *Card) Confirm(counter wire.Counter, left mesh.Time) {
	if len(c.held) > 0 {
		// The answer has had to wait for the channel, behind this card's own frames.
		left = left.Add(-c.held[0].cost)
	}
	if c.Mode() != ByEcho {
		c.confirm(counter, left)
	}
}

func (c *Card) confirm(counter wire.Counter, left mesh.Time) {
	for i, f := range c.held {
		if f.counter != counter {
			continue
		}
		due := max(c.held[0].written, c.freed).Add(c.deferred)
		for j := range c.held[:i+1] {
			due = due.Add(c.stretch.of(c.held[j].cost))
			c.stretch.freed(c.held[j], due)
			c.held[j].gone = true
		}
	}
	if late, current := c.stretch.confirm(counter, left); current && late > 0 && len(c.held) > 0 {
		c.deferred = min(c.deferred+late, maxDeferral)
	}
}

// Deadline returns when the oldest frame counts as sent.
func (c *Card) Deadline() mesh.Time {
	if len(c.held) == 0 {
		return mesh.Never
	}
	f := &c.held[0]
	switch {
	case f.gone:
		return 0
	case f.paced:
		return max(f.written, c.freed).Add(c.stretch.of(f.cost) + c.deferred)
	}
	return max(f.written, c.echoed).Add(echoTimeout + f.cost)
}

// Release removes the oldest frame if it has left.
func (c *Card) Release(now mesh.Time) bool {
	due := c.Deadline()
	if due > now {
		return false
	}
	f := c.held[0]
	c.held = c.held[:copy(c.held, c.held[1:])]
	c.freed, c.deferred = due, 0
	switch {
	case f.gone:
		c.freed = now
	case f.paced:
		c.stretch.freed(f, due)
	default:
		c.timeouts++
		if c.misses += missWeight; c.misses >= missLimit {
			c.silent, c.run, c.misses = true, 0, missLimit
		}
	}
	return true
}

// paces reports whether frames are freed by their channel time. An echo that comes
// late is used to correct that, and not waited for.
func (c *Card) paces() bool { return c.Mode() != ByEcho || c.lag.Least() >= LeastLead }

// Lag returns how long after a frame has left the card is told so. A nil Card is told at once.
func (c *Card) Lag() time.Duration {
	if c == nil || c.paces() {
		return 0
	}
	return c.lag.Least()
}

// Lead returns the channel time that must wait behind the oldest frame, or the card
// would run dry before the host knew it. More would only delay ACKs.
func (c *Card) Lead() time.Duration {
	if c == nil || !c.paces() {
		return LeastLead + c.Lag()
	}
	return min(LeastLead+c.stretch.doubt, maxLead)
}

// Clear forgets the frames and what is known of the driver.
func (c *Card) Clear() { *c = Card{timeouts: c.timeouts} }

// Timeouts counts the echoes that were waited for in vain.
func (c *Card) Timeouts() uint64 { return c.timeouts }

// Mode returns what paces the card now.
func (c *Card) Mode() Mode {
	switch {
	case c.silent:
		return NoEcho
	case c.early >= earlyLimit:
		return EarlyEcho
	}
	return ByEcho
}
