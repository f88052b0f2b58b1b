package morp

import (
	"slices"
	"time"

	"github.com/soarmesh/soarmesh/forwarder"
	"github.com/soarmesh/soarmesh/forwarder/internal/hop"
	"github.com/soarmesh/soarmesh/mesh"
)

const (
	// firstTimeout is the thesis's T_ACK, and holds until a delay has been measured.
	firstTimeout = 12 * time.Millisecond
	maxTimeout   = 200 * time.Millisecond
)

// handoff is a Forwarding-Packet that has yet to be confirmed.
type handoff struct {
	to     mesh.NodeID
	way    hop.Way
	serial uint8
	// answers is the share of tries that should be confirmed.
	answers float64
	tries   int
	// phase is ready, sending or lingering.
	phase     phase
	frame     hop.Frame
	left, due mesh.Time
}

// timeout returns how long to wait for answers that need a turnaround, and some
// airtime on a quiet channel.
func (p *protocol) timeout(turnaround, airtime time.Duration) time.Duration {
	return turnaround + min(maxTimeout, max(airtime+turnaround, p.delay.Timeout(firstTimeout)))
}

func (p *protocol) sample(from *forwarder.Heard, left mesh.Time) {
	p.delay.Sample(min(max(0, p.now.Sub(left)-hop.Turnaround(p.env, from.Iface, from.Sender)), maxTimeout))
}

// Sent implements forwarder.Multicast. Timers start as a frame leaves the card.
func (p *protocol) Sent(now mesh.Time, sent forwarder.SentFrame) {
	frame := hop.Sent(sent)
	p.inCard = slices.DeleteFunc(p.inCard, func(b begun) bool { return b.frame == frame })
	for _, e := range p.jobs {
		if e.phase == sending && e.frame == frame {
			e.left[e.tries%uint8(len(e.left))] = now
			if p.env.Links.ControlRate(sent.Iface) != mesh.Wired { // There ACKs have a wire of their own.
				p.quiet[sent.Iface] = p.wake(now.Add(e.turnaround + e.gather))
			}
			e.phase, e.due = gathering, p.wake(now.Add(e.turnaround+max(e.gather, p.delay.Smoothed+p.delay.Variation)))
		}
		for i := range e.handoffs {
			if h := &e.handoffs[i]; h.phase == sending && h.frame == frame {
				turnaround := hop.Turnaround(p.env, sent.Iface, h.to)
				h.phase, h.left, h.due = lingering, now, p.wake(now.Add(p.timeout(turnaround, 2*h.way.Rate.Cost(signalFrame))))
			}
		}
	}
}

func (p *protocol) runTimers(e *entry) {
	left := e.left[e.tries%uint8(len(e.left))]
	if e.phase == gathering && p.now >= e.due {
		e.phase, e.due = lingering, left.Add(p.timeout(e.turnaround, e.gather))
		p.decide(e)
	}
	if e.phase == lingering && p.now >= e.due {
		for _, c := range e.listed {
			if !e.holds(c.id) {
				p.missed(c.id, left, c.answers)
			}
		}
		e.phase = ready
	}
	if e.phase >= gathering {
		p.wake(e.due)
	}
	for i := 0; i < len(e.handoffs); i++ {
		h := &e.handoffs[i]
		if h.phase != lingering || p.wake(h.due) > p.now {
			continue
		}
		p.missed(h.to, h.left, h.answers)
		if h.phase = ready; h.tries >= triesFor(h.answers) || p.liveness.Silent(h.to) {
			p.endHandoff(e, i, false)
			i--
		}
	}
}

// acknowledged notes that a neighbour has an entry's packet.
func (p *protocol) acknowledged(e *entry, by mesh.NodeID) {
	if !e.holds(by) {
		if len(e.holders) == maxHolders {
			e.holders = slices.Delete(e.holders, 0, 1)
		}
		e.holders = append(e.holders, by)
	}
	if e.phase == gathering && !slices.ContainsFunc(e.listed, func(c candidate) bool { return !e.holds(c.id) }) {
		p.quiet[e.frame.Iface] = p.now
	}
	best := true
	for i := range e.targets {
		t := &e.targets[i]
		if t.id == by {
			t.progress = done
		}
		best = best && (t.progress != pending || !t.asked || e.holds(t.route.small[0].id))
	}
	// Once each destination's first candidate has answered, no ACK can do better.
	if e.phase == ready || e.phase == lingering || e.phase != idle && best {
		p.decide(e)
	}
}

// decide hands on the destinations that a holder can reach.
func (p *protocol) decide(e *entry) {
	var waiting []*target
	var able [][]candidate
	for i := range e.targets {
		if t := &e.targets[i]; t.progress == pending && t.route != nil {
			waiting, able = append(waiting, t), append(able, t.route.large)
		}
	}
	forwarders := split(able, e.holders)
	for i, to := range forwarders {
		if to == 0 {
			continue
		}
		e.serials++
		c := able[i][slices.IndexFunc(able[i], func(c candidate) bool { return c.id == to })]
		e.handoffs = append(e.handoffs, handoff{to: to, way: p.wayTo(to, waiting[i].route.iface), serial: e.serials, answers: c.answers, phase: ready})
		for j, bound := i, 0; j < len(forwarders) && bound < maxBound; j++ {
			if forwarders[j] == to {
				waiting[j].progress, waiting[j].serial, forwarders[j] = handed, e.serials, 0
				bound++
			}
		}
	}
	switch {
	case !e.waits():
		e.phase = idle
	case !slices.ContainsFunc(e.targets, func(t target) bool { return t.progress == pending && t.asked }):
		e.phase = ready // The rest need another interface, or did not fit the header.
	}
}

// endHandoff closes a handoff. If it failed, its destinations come back.
func (p *protocol) endHandoff(e *entry, i int, confirmed bool) {
	h := e.handoffs[i]
	e.handoffs = slices.Delete(e.handoffs, i, i+1)
	for i := range e.targets {
		if t := &e.targets[i]; t.progress == handed && t.serial == h.serial {
			if t.progress, t.asked = done, false; !confirmed {
				t.progress = pending
			}
		}
	}
	if !confirmed {
		e.holders = slices.DeleteFunc(e.holders, func(id mesh.NodeID) bool { return id == h.to })
		if e.phase == idle {
			e.phase = ready
		}
		p.decide(e)
	}
}
