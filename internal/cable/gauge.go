package cable

import (
	"time"

	"github.com/soarmesh/soarmesh/mesh"
)

const (
	leastCapacity = 16 * mesh.Kbps
	// A queue of leastQueue and a frame, or a loss of leastLoss, is no sign of a bottleneck.
	leastQueue = lead + 3*time.Millisecond
	leastLoss  = 0.03
	// Allowing for more jitter would overflow a short queue.
	mostJitter = 8 * time.Millisecond
	// Traffic that is well below the pace must lose plainExcess more than usual to lower it,
	// since the rate at which it arrives says little. The usual is that of lossMemory spans.
	plainExcess, lossMemory = 0.15, 24
	// An episode is judged after leastSpans and leastEpisode, which a host's hiccup does
	// not last. It is begun anew after mostSpans.
	leastSpans, mostSpans = 2, 16
	leastEpisode          = 30 * time.Millisecond
	// While nothing queues, the pace rises by firstStep, and by twice as much each round trip.
	firstStep, greatestStep = 1.0 / 64, 1
	// Traffic that takes this share of the pace is being held back by it.
	pressing     = 0.8
	longestDrain = 2 * time.Second
	// A cut for loss is checked after checkBytes, and holds for holdBytes.
	checkBytes, holdBytes = 48 * fullFrame, 128 * fullFrame
)

// gauge sets the pace from the traffic. While frames queue or are dropped, the rate at
// which they arrive is the capacity. While they do not, it may be more.
type gauge struct {
	pacer *pacer
	// capacity is what the cable has been seen to carry, once known. The pace runs ahead of it.
	capacity mesh.Capacity
	known    bool
	step     mesh.Capacity
	raised   mesh.Time

	// last is the latest reading, if based.
	based bool
	last  reading
	floor floor
	// jitter is how the delay varies with no traffic.
	jitter time.Duration
	// The cable loses linkLoss of its probes, and ownLoss of traffic that does not fill it.
	linkLoss, ownLoss float64

	episode episode
	// After a cut the queue should be empty at drained.
	drained mesh.Time
	cut     cut
}

// cut is a lowering of the pace, until it is known to have helped.
type cut struct {
	// queue and loss are what it should cure, and capacity and pace what held before it.
	queue          time.Duration
	loss           float64
	capacity, pace mesh.Capacity
	// first is the reading from which the loss is counted again.
	first reading
}

// episode is a run of readings that all show a queue or a loss. It leaves out the span
// before the first, which a shaper's burst or an outage would falsify.
type episode struct {
	first    reading
	readings int
	fastest  mesh.Capacity
}

func (g *gauge) tolerated() time.Duration {
	return leastQueue + g.pacer.rate.Time(fullFrame) + 2*g.jitter
}

func (g *gauge) usualLoss() float64 { return max(leastLoss, g.linkLoss, g.ownLoss) }

func (g *gauge) set(capacity mesh.Capacity) {
	g.capacity, g.known = min(max(capacity, leastCapacity), mesh.FullCapacity), true
	g.pacer.rate, g.step, g.episode = g.capacity, firstStep, episode{}
}

// read reports false if a later mark has come back already.
func (g *gauge) read(now, sentAt mesh.Time, got report) (reading, bool) {
	r := reading{report: got, sentAt: sentAt}
	if !g.based || sentAt.Sub(g.last.sentAt) > expiry {
		g.based, g.last, g.episode, g.cut = true, r, episode{}, cut{}
		g.floor.reset(now, 0)
		return r, true
	}
	s := between(g.last, r)
	if s.sending < 0 {
		return r, false
	}
	r.delay = g.last.delay + s.arriving - s.sending
	g.floor.add(now, r.delay)
	r.queue = r.delay - g.floor.get()
	return r, true
}

// skip passes over a span that was not traffic.
func (g *gauge) skip(r reading) { g.last, g.episode = r, episode{} }

// take uses a reading, since whose mark some bytes have been sent. It reports whether
// the traffic fills the cable.
func (g *gauge) take(now mesh.Time, r reading, since int) (full bool) {
	last, s := g.last, between(g.last, r)
	g.last = r
	switch {
	case r.sentAt < g.drained:
		return true
	case last.sentAt < g.drained:
		if r.queue > max(g.tolerated(), g.cut.queue/2) {
			// A pause did not shorten it, so it is others' queue, or a longer way.
			g.floor.reset(now, r.delay)
		}
		g.cut.first = r
		return true
	case s.offered < busyBytes:
		// A queue that has drained since the last mark is no jitter.
		g.jitter += (min((r.delay-last.delay).Abs(), r.queue) - g.jitter) / 8
		g.jitter, g.episode = min(g.jitter, mostJitter), episode{}
		return false
	}
	g.checkCut(r)
	queued, lossy := r.queue > g.tolerated(), s.loss() > g.usualLoss()
	if g.presses(s) {
		g.ownLoss -= g.ownLoss / lossMemory
	} else {
		g.ownLoss += (min(s.loss(), g.usualLoss()+plainExcess) - g.ownLoss) / lossMemory
	}
	if !queued && !lossy {
		g.episode = episode{}
		return g.raise(now, last, r)
	}
	// In a pause that outlasts the queue, the bottleneck is idle.
	if e := &g.episode; e.readings == 0 || e.readings > mostSpans || !lossy && r.pause > last.queue+g.pacer.rate.Time(fullFrame) {
		*e = episode{first: r}
	} else {
		e.fastest = max(e.fastest, s.carried())
	}
	g.episode.readings++
	return g.judge(now, r, since)
}

// checkCut takes back a cut that has not halved the loss, which is then the cable's own.
func (g *gauge) checkCut(r reading) {
	c := &g.cut
	s := between(c.first, r)
	if c.loss == 0 || s.offered < checkBytes {
		return
	}
	if s.loss() > c.loss/2 {
		g.set(c.capacity)
		g.pacer.rate, g.ownLoss = c.pace, max(s.loss(), c.loss)
	}
	c.loss = 0
}

func (g *gauge) presses(s span) bool {
	return g.pacer.paces() && rateOf(s.offered, s.sending) >= pressing*g.pacer.rate
}

// raise follows a span with neither queue nor loss.
func (g *gauge) raise(now mesh.Time, last, r reading) (full bool) {
	s := between(last, r)
	g.capacity = min(max(g.capacity, s.carried()), g.pacer.rate)
	if full = g.presses(s); full && last.sentAt >= g.raised && r.queue <= g.tolerated()/2 {
		g.pacer.rate = min(g.pacer.rate*(1+g.step), mesh.FullCapacity)
		g.step, g.raised = min(2*g.step, greatestStep), now
	}
	return full
}

// judge cuts the pace if the episode shows a bottleneck, and pauses until that has drained.
func (g *gauge) judge(now mesh.Time, r reading, since int) bool {
	e := g.episode
	s, growth := between(e.first, r), r.queue-e.first.queue
	if e.readings <= leastSpans || s.arriving < leastEpisode {
		return false
	}
	usual := g.usualLoss()
	if !g.presses(s) {
		usual = min(1, usual+plainExcess)
	}
	overflowed := g.cut.loss == 0 && s.overflowed(usual, fullFrame)
	// A queue that stands under light traffic may only be a longer way.
	queued := e.first.queue > g.tolerated() && (growth > g.tolerated()/2 || growth >= -r.queue/8 && g.presses(s))
	if !overflowed && !queued {
		return false
	}
	g.cut = cut{queue: r.queue, capacity: g.capacity, pace: g.pacer.rate}
	if g.set(max(s.delivered(), e.fastest/2)); !g.pacer.paces() {
		return true
	}
	// What overflows a queue adds nothing to it.
	backlog := r.queue
	if !overflowed {
		backlog += g.capacity.Time(since) - now.Sub(r.sentAt)
	}
	g.drained = now.Add(min(max(backlog+backlog/8, time.Microsecond), longestDrain))
	g.pacer.empty, g.raised = g.drained.Add(lead), g.drained
	if !queued {
		// With no queue to warn of it, every rise ends in a loss, so they come less often.
		g.cut.loss, g.raised = s.loss(), g.drained.Add(min(g.capacity.Time(holdBytes), longestDrain))
	}
	return true
}
