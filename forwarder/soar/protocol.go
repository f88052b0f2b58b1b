package soar

import (
	"slices"
	"time"

	"github.com/soarmesh/soarmesh/forwarder"
	"github.com/soarmesh/soarmesh/internal/liveness"
	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/ratecontrol"
)

const (
	sweepInterval = 100 * time.Millisecond
	// One frame stuck behind a fault must not slow every timer.
	maxWaited = 50 * time.Millisecond
)

// protocol is one variant at one node.
type protocol struct {
	variant
	env *forwarder.Env
	tag mesh.Tag
	now mesh.Time

	flows  []*flow
	byID   map[flowID]*flow
	byLane map[lane]*flow
	// active holds the flows with something to do, in the order they are served.
	active []*flow
	sweep  mesh.Time

	routes   routes
	liveness liveness.Tracker
	turns    turns
	// How long all frames wait for the channel, and how long those outside this
	// node's turn do, in real and in quiet time.
	waited, waitedFirst, waitedQuiet ratecontrol.RTT

	spare []*held
	// framed lists the flows in the frame being built.
	framed []*flow
	bitmap [maxBitmap]byte
}

func newProtocol(v variant, env *forwarder.Env) *protocol {
	return &protocol{
		variant: v, env: env, tag: env.ID.Tag(),
		byID: map[flowID]*flow{}, byLane: map[lane]*flow{},
		routes: newRoutes(v, env), liveness: liveness.Tracker{Links: env.Links},
	}
}

// Advance implements forwarder.Protocol.
func (p *protocol) Advance(now mesh.Time) {
	p.now = now
	p.turns.advance(now)
	for _, f := range p.active {
		if f.sink != nil && len(f.held) > 0 {
			p.skipGaps(f)
		}
	}
	if now < p.sweep {
		return
	}
	p.sweep = now.Add(sweepInterval)
	p.active = slices.DeleteFunc(p.active, func(f *flow) bool {
		p.expireCustody(f)
		f.active = !p.idle(f)
		return !f.active
	})
	p.expireFlows(flowExpiry)
}

// Deadline implements forwarder.Protocol.
func (p *protocol) Deadline(now mesh.Time) mesh.Time {
	deadline := mesh.Never
	consider := func(t mesh.Time) {
		if t > now {
			deadline = min(deadline, t)
		}
	}
	waiting := false
	for _, f := range p.active {
		clock, next := p.clock(f), mesh.Never
		timer := func(due mesh.Time) {
			if due > clock {
				next = min(next, due)
			} else {
				waiting = true
			}
		}
		timer(f.acks.due)
		timer(f.report.due)
		if f.sink != nil {
			consider(p.gapDeadline(f))
		} else {
			for _, h := range f.held {
				timer(h.due)
			}
		}
		consider(p.realTime(f, next))
		if f.queued() > 0 {
			waiting = true
			consider(f.origin.window.Reopens())
			consider(p.paceOpens(f))
			consider(f.origin.baseMoved.Add(baseStall))
		}
	}
	if waiting {
		for i := range p.turns.floors[:p.turns.used] {
			consider(p.turns.floors[i].opens())
		}
	}
	return deadline
}

// Sent implements forwarder.Protocol.
func (p *protocol) Sent(_ mesh.Time, frame forwarder.SentFrame) {
	p.waited.Sample(min(frame.Waited, maxWaited))
	p.leftCard(frame)
	for _, f := range p.active {
		for _, h := range f.held {
			if h.inCard && h.iface == frame.Iface && h.frame == frame.Counter {
				p.startRTO(f, h)
			}
		}
	}
}
