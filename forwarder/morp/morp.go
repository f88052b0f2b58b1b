// Package morp is Darehshoorzadeh's Multicast Opportunistic Routing Protocol. A
// node broadcasts a packet, collects its candidates' ACKs, and splits the packet's
// destinations among a few of them in Forwarding-Packets, which are confirmed.
package morp

import (
	"slices"
	"time"

	"github.com/soarmesh/soarmesh/forwarder"
	"github.com/soarmesh/soarmesh/internal/fanout"
	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/ratecontrol"
)

const (
	name          = "morp"
	sweepInterval = 100 * time.Millisecond
	// Packets take different paths, so a member waits this long for a missing one.
	reorderHold = 200 * time.Millisecond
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
		p := &protocol{
			Table: fanout.NewTable[flow](name, env, joined), env: env, options: o,
			cache: map[fanout.Key]*entry{}, due: mesh.Never,
		}
		p.Forget = func(s *fanout.Stream[flow]) { p.Clear(s, &s.State.backlog) }
		p.InOrder(reorderHold)
		return p
	}}
}

// flow is this protocol's state for one stream.
type flow struct {
	backlog fanout.Backlog
	// paused holds new packets back while a forwarder is busy.
	paused mesh.Time
}

type protocol struct {
	*fanout.Table[flow]
	env     *forwarder.Env
	options Options
	// No timer is due before due.
	now, due, sweepAt mesh.Time

	// cache is the Message-Cache, and entries lists it oldest first. jobs are the
	// entries with destinations left, in the order they were taken.
	cache         map[fanout.Key]*entry
	entries, jobs []*entry
	targets       int
	answers       []answer

	// whole plans over every link, and around without the silent neighbours.
	whole, around planner
	suspects      []suspect
	// delay runs from a frame's leaving the card to its answer.
	delay ratecontrol.RTT
	// inCard lists the frames that this protocol began.
	inCard []begun
	// quiet keeps new data off each interface while the last is acknowledged.
	quiet [mesh.MaxIfaces]mesh.Time

	in, out message
}

// SendToGroup implements forwarder.Multicast.
func (p *protocol) SendToGroup(now mesh.Time, to forwarder.Group, packet *ratecontrol.Packet) {
	s := p.Own(now, to.Address)
	if s == nil {
		p.env.Pool.Free(packet)
		p.env.Node.Dropped(forwarder.DropFull, 1)
		return
	}
	p.Push(now, s, &s.State.backlog, to.Members, packet)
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
		p.sweepAt = now.Add(sweepInterval)
		p.expireEntries()
		p.answers = slices.DeleteFunc(p.answers, func(a answer) bool { return now >= a.expires })
	}
	p.Expire(now)
	if now < p.due {
		return
	}
	p.due = mesh.Never
	for _, at := range p.quiet {
		p.wake(at)
	}
	for _, e := range p.jobs {
		p.runTimers(e)
		p.wake(e.stream.State.paused)
	}
	p.retire()
}

// Deadline implements forwarder.Multicast.
func (p *protocol) Deadline(mesh.Time) mesh.Time { return min(p.due, p.Due()) }
