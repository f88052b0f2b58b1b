package prior

import (
	"time"

	"github.com/soarmesh/soarmesh/forwarder"
	"github.com/soarmesh/soarmesh/forwarder/internal/hop"
	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/wire"
)

// In frame times: the prioritised forwarder's start on the others, the random part of
// the backoff for one hop's progress, and what the timeout adds to the longest backoff.
const lead, spread, margin = 1, 2, 1.5

// frameTime returns how long a neighbour needs to be heard sending a frame. Until
// then a backoff cannot be cancelled, so all timers count in it.
func (p *protocol) frameTime(n neighbor, rate mesh.Rate, size int) time.Duration {
	return rate.Cost(size) + hop.Turnaround(p.env, n.iface, n.id) + p.waited.Smoothed
}

// backoff is shorter for a receiver that makes more progress, and partly random.
func (p *protocol) backoff(from *forwarder.Heard, progress distance) time.Duration {
	frames := spread * (1 + p.env.Rand.Float64()) * float64(oneHop) / float64(max(progress, oneHop))
	if progress == 0 {
		frames += spread
	}
	if p.Prioritized {
		frames += lead
	}
	return time.Duration(frames * float64(p.frameTime(senderOf(from), from.Rate, from.Size)))
}

func (p *protocol) timeout(named neighbor, rate mesh.Rate, size int) time.Duration {
	frames := lead + 2*spread + margin
	if rate == mesh.Wired && p.Prioritized {
		frames = lead + margin // Only the forwarder has the frame, and it needs no backoff.
	} else if !p.WeighLinks {
		frames += spread
	}
	return time.Duration(frames * float64(p.frameTime(named, rate, size)))
}

// ackTime spreads the ACKs of several neighbours, which would collide on an idle channel.
func (p *protocol) ackTime(now mesh.Time, from *forwarder.Heard) mesh.Time {
	const frames = 4
	return now.Add(time.Duration(p.env.Rand.Int64N(int64(frames * p.frameTime(senderOf(from), p.env.Links.ControlRate(from.Iface), wire.Overhead+ackSize)))))
}

// stretch stops the timers for the length of a frame, during which the neighbour
// that they wait for could not send.
func (p *protocol) stretch(now mesh.Time, iface mesh.Iface, airtime time.Duration) {
	for _, f := range p.flows.Active() {
		for _, h := range f.Held {
			if c := &h.State; c.iface == iface && h.Due > now.Add(-airtime) && (h.Tries > 0 || !c.chosen) {
				h.Due = h.Due.Add(airtime)
			}
		}
	}
}
