// Package morp is Darehshoorzadeh's Multicast Opportunistic Routing Protocol. A
// node broadcasts a packet, collects its candidates' ACKs, and splits the packet's
// destinations among a few of them in Forwarding-Packets, which are confirmed.
package morp

import (
	"slices"
	"time"

	"github.com/soarmesh/soarmesh/forwarder"
	"github.com/soarmesh/soarmesh/internal/flow"
	"github.com/soarmesh/soarmesh/internal/liveness"
	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/ratecontrol"
)

const (
	name = "morp"
	// Packets take different paths, so a member waits this long for a missing one.
	reorderHold = 200 * time.Millisecond
	// Many packets await their answers at once, so a short outage must not count as a death.
	minSilence = 50 * time.Millisecond
)

// Options fix what the protocol otherwise derives from the links.
type Options struct {
	// Retransmissions is the thesis's MAXReTx.
	Retransmissions int
	// Data goes only at DataRate, and ACKs and Forwarding-Packets only at SignalRate.
	DataRate, SignalRate mesh.Rate
}

// Factory returns the protocol. The zero Options are the daemon's.
func Factory(o Options) forwarder.MulticastFactory {
	return forwarder.MulticastFactory{Name: name, Type: messageType, New: func(env *forwarder.Env, joined forwarder.Memberships) forwarder.Multicast {
		return &protocol{
			Groups: flow.NewGroups(env, joined, flow.Options[*stream]{Protocol: name, New: newStream}),
			env:    env, options: o, cache: map[flow.Key]*entry{}, due: mesh.Never,
			liveness: liveness.Tracker{Links: env.Links, CountOverlaps: true, MinSilence: minSilence},
		}
	}}
}

// stream is this protocol's state for one source and group.
type stream struct {
	flow.Flow
	// paused holds new packets back while a forwarder is busy.
	paused mesh.Time
}

func newStream(f flow.Flow) *stream {
	f.MaxWait = reorderHold
	return &stream{Flow: f}
}

type protocol struct {
	*flow.Groups[*stream]
	env     *forwarder.Env
	options Options
	// No timer is due before due.
	now, due, sweepAt mesh.Time

	// cache is the Message-Cache, and entries lists it oldest first. jobs are the
	// entries with destinations left, in the order they were taken.
	cache         map[flow.Key]*entry
	entries, jobs []*entry
	targets       int
	answers       []answer

	// whole plans over every link, and around without the silent neighbours.
	whole, around planner
	liveness      liveness.Tracker
	// delay runs from a frame's leaving the card to its answer, less the turnaround.
	delay ratecontrol.RTT
	// inCard lists the frames that this protocol began.
	inCard []begun
	// quiet keeps new data off each interface while the last is acknowledged.
	quiet [mesh.MaxIfaces]mesh.Time

	in, out message
}

// wake asks for Advance at a time, and returns it.
func (p *protocol) wake(at mesh.Time) mesh.Time {
	if at > p.now {
		p.due = min(p.due, at)
	}
	return at
}

// Advance implements forwarder.Multicast.
func (p *protocol) Advance(now mesh.Time) {
	p.now = now
	if now >= p.sweepAt {
		p.sweepAt = now.Add(flow.SweepInterval)
		p.expireEntries()
		p.answers = slices.DeleteFunc(p.answers, func(a answer) bool { return now >= a.expires })
	}
	p.Groups.Advance(now)
	if now < p.due {
		return
	}
	p.due = mesh.Never
	for _, at := range p.quiet {
		p.wake(at)
	}
	for _, e := range p.jobs {
		p.runTimers(e)
		p.wake(e.stream.paused)
	}
	p.retire()
}

// Deadline implements forwarder.Multicast.
func (p *protocol) Deadline(now mesh.Time) mesh.Time { return min(p.due, p.Groups.Deadline(now)) }
