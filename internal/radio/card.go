package radio

import (
	"time"

	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/wire"
)

// Pacing says what tells the daemon that a frame has left the card.
type Pacing string

// The kinds of Pacing.
const (
	ByEcho    Pacing = "echo"
	EarlyEcho Pacing = "early-echo"
	NoEcho    Pacing = "no-echo"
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

// card follows the frames that a driver holds. An echo frees its frame, unless
// it comes sooner than the frame can have left. Such a frame, and every frame
// of a driver that does not echo, is freed when its airtime has passed.
type card struct {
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

// add records a frame. One that the kernel refused will never echo, but holds
// its place for its airtime, so that a full driver is not flooded.
func (c *card) add(now mesh.Time, counter wire.Counter, rate mesh.Rate, size int, refused bool) {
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

// addGone records a frame that needs no waiting for.
func (c *card) addGone() { c.held = append(c.held, heldFrame{gone: true}) }

func (c *card) echo(now mesh.Time, counter wire.Counter) {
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

// heard delays a paced frame as carrier sense would.
func (c *card) heard(rate mesh.Rate, size int) {
	if len(c.held) > 0 && c.held[0].paced {
		c.deferred = min(c.deferred+rate.Airtime(size), maxDeferral)
	}
}

// deadline returns when the oldest frame counts as sent.
func (c *card) deadline() mesh.Time {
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

// release removes the oldest frame if it has left.
func (c *card) release(now mesh.Time) bool {
	due := c.deadline()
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

func (c *card) pacing() Pacing {
	switch {
	case c.silent:
		return NoEcho
	case c.early >= earlyLimit:
		return EarlyEcho
	}
	return ByEcho
}
