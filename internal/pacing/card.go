// Package pacing decides when a frame has left its card, from what the driver reports.
// The daemon and the simulator both run it.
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
	earlyLimit    = 8
	// maxDeferral bounds the wait for others, so a paced card gets its share.
	maxDeferral = 20 * time.Millisecond
)

type heldFrame struct {
	counter wire.Counter
	written mesh.Time
	// earliest is the soonest that the frame can have left.
	earliest mesh.Time
	cost     time.Duration
	// paced frames wait for no echo; gone ones have left.
	paced, gone bool
}

// Card follows the frames that a driver holds. An echo frees its frame, unless
// it comes sooner than the frame can have left. Such a frame, and every frame
// of a driver that does not echo, is freed when its airtime has passed.
type Card struct {
	held []heldFrame
	// freed is when the last frame left, and deferred how long others have
	// kept the channel since.
	freed    mesh.Time
	deferred time.Duration
	// echoed and last are the time and frame of the latest echo.
	echoed mesh.Time
	last   wire.Counter

	silent             bool
	misses, run, early int
	timeouts           uint64
}

// Add records a frame. One that the kernel refused will never echo, but holds
// its place for its airtime, so that a full driver is not flooded.
func (c *Card) Add(now mesh.Time, counter wire.Counter, rate mesh.Rate, size int, refused bool) {
	start := now
	if n := len(c.held); n > 0 && !c.held[n-1].gone {
		start = max(now, c.held[n-1].earliest)
	}
	f := heldFrame{counter: counter, written: now, earliest: start, cost: rate.Cost(size), paced: refused || c.silent}
	if !refused {
		// Half the airtime allows for short preambles and for clocks that differ.
		f.earliest = start.Add(rate.Airtime(size) / 2)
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
	for i := range c.held {
		if c.held[i].counter != counter {
			continue
		}
		early := now < c.held[i].earliest
		if early {
			c.early = min(c.early+1, 2*earlyLimit)
		} else {
			c.early = max(c.early-1, 0)
		}
		// Frames leave in order, so those before it were sent or dropped.
		for j := range c.held[:i+1] {
			c.held[j].paced, c.held[j].gone = true, c.held[j].gone || !early
		}
		return
	}
}

// Heard delays a paced frame as carrier sense would.
func (c *Card) Heard(rate mesh.Rate, size int) {
	if len(c.held) > 0 && c.held[0].paced {
		c.deferred = min(c.deferred+rate.Airtime(size), maxDeferral)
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
		return max(f.written, c.freed).Add(f.cost + c.deferred)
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
	if f.gone {
		c.freed = now
	} else if !f.paced {
		c.timeouts++
		if c.misses += missWeight; c.misses >= missLimit {
			c.silent, c.run, c.misses = true, 0, missLimit
		}
	}
	return true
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
