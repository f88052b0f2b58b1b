package morp

import (
	"slices"
	"time"

	"github.com/soarmesh/soarmesh/forwarder"
	"github.com/soarmesh/soarmesh/forwarder/internal/hop"
	"github.com/soarmesh/soarmesh/internal/flow"
	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/ratecontrol"
)

const (
	// The cache holds maxEntries packets, each for lifetime after it was last heard
	// or handed here. maxJobs of them can have destinations, and streamJobs of
	// those belong to one stream.
	maxEntries = 512
	maxJobs    = 256
	streamJobs = 64
	lifetime   = 3 * time.Second
	// maxTargets bounds the destinations of all entries together.
	maxTargets = 16384
	maxHolders = 64
	// maxHops ends a loop between nodes whose graphs differ.
	maxHops = 48
)

type phase uint8

const (
	// An idle entry has no destination that waits for a transmission.
	idle phase = iota
	ready
	sending
	// While gathering, more ACKs may come. After that, the first useful one decides.
	gathering
	lingering
)

type progress uint8

const (
	pending progress = iota
	handed
	done
)

// target is one of an entry's Bind-Destinations.
type target struct {
	binding
	progress progress
	route    *route
	tries    int
	// asked is set if the latest try listed its candidates.
	asked, detoured bool
	// serial names the handoff that has it.
	serial uint8
}

// entry is one packet in the Message-Cache.
type entry struct {
	key     flow.Key
	stream  *stream
	packet  *ratecontrol.Packet
	expires mesh.Time
	// holders is the Ack-Table: the neighbours known to have the packet.
	holders []mesh.NodeID

	targets  []target
	handoffs []handoff
	serials  uint8
	isJob    bool

	phase phase
	tries uint8
	frame hop.Frame
	// listed are the candidates of the latest try, and left holds when the latest
	// tries left the card.
	listed []candidate
	left   [4]mesh.Time
	due    mesh.Time
	// gather is the airtime of the listed candidates' answers, and turnaround the slowest one's.
	gather, turnaround time.Duration
}

func (e *entry) holds(id mesh.NodeID) bool { return slices.Contains(e.holders, id) }

func (e *entry) waits() bool {
	return slices.ContainsFunc(e.targets, func(t target) bool { return t.progress == pending })
}

// urgent reports whether the entry has work for a destination that is not lazy.
func (e *entry) urgent() bool {
	return slices.ContainsFunc(e.targets, func(t target) bool { return t.progress != done && !t.lazy })
}

// keep caches a packet, which it takes over.
func (p *protocol) keep(s *stream, key flow.Key, packet *ratecontrol.Packet) *entry {
	if len(p.entries) == maxEntries {
		p.evict(slices.IndexFunc(p.entries, func(e *entry) bool { return !e.isJob }))
	}
	e := &entry{key: key, stream: s, packet: packet, expires: p.now.Add(lifetime)}
	p.cache[key], p.entries = e, append(p.entries, e)
	return e
}

func (p *protocol) evict(i int) {
	p.release(p.entries[i])
	p.entries = slices.Delete(p.entries, i, i+1)
}

func (p *protocol) release(e *entry) {
	p.env.Pool.Free(e.packet)
	p.targets -= len(e.targets)
	delete(p.cache, e.key)
}

func (p *protocol) expireEntries() {
	p.entries = slices.DeleteFunc(p.entries, func(e *entry) bool {
		if p.now < e.expires {
			return false
		}
		p.giveUp(e, forwarder.DropRetries)
		p.release(e)
		return true
	})
	p.retire()
}

// giveUp drops all that is left to do for an entry.
func (p *protocol) giveUp(e *entry, cause forwarder.Drop) {
	if e.waits() {
		e.stream.Drop(cause, 1)
	}
	for i := range e.targets {
		e.targets[i].progress = done
	}
	e.phase, e.handoffs = idle, nil
}

// retire ends the jobs that have nothing left to do.
func (p *protocol) retire() {
	p.jobs = slices.DeleteFunc(p.jobs, func(e *entry) bool {
		e.isJob = e.phase != idle || len(e.handoffs) > 0
		return !e.isJob
	})
}

// take makes this node answer for an entry's reaching some destinations. It skips
// those that it has been handed before, unless they have come round again.
func (p *protocol) take(e *entry, bound []binding) {
	for p.targets+len(bound) > maxTargets {
		i := slices.IndexFunc(p.entries, func(old *entry) bool { return !old.isJob && old != e && len(old.targets) > 0 })
		if i < 0 {
			e.stream.Drop(forwarder.DropFull, 1)
			return
		}
		p.evict(i)
	}
	known := len(e.targets)
	for _, d := range bound {
		switch i := slices.IndexFunc(e.targets[:known], func(t target) bool { return t.id == d.id }); {
		case d.id == p.env.ID || e.holds(d.id):
		case d.hops > maxHops:
			e.stream.Drop(forwarder.DropNoRoute, 1)
		case i < 0:
			e.targets = append(e.targets, target{binding: d})
		case d.hops > e.targets[i].hops && e.targets[i].progress != pending:
			e.targets[i] = target{binding: d}
		}
	}
	p.targets += len(e.targets) - known
	if e.phase != idle || !e.waits() {
		return
	}
	e.phase, e.expires = ready, p.now.Add(lifetime)
	if !e.isJob {
		p.makeRoom(e.stream)
		e.isJob, p.jobs = true, append(p.jobs, e)
	}
}

// makeRoom drops a job if the stream or the node has too many: the oldest lazy
// one, or else the oldest.
func (p *protocol) makeRoom(s *stream) {
	rivals := p.jobs
	if len(rivals) < streamJobs {
		return
	}
	if own := slices.DeleteFunc(slices.Clone(rivals), func(e *entry) bool { return e.stream != s }); len(own) >= streamJobs {
		rivals = own
	} else if len(rivals) < maxJobs {
		return
	}
	p.giveUp(rivals[max(0, slices.IndexFunc(rivals, func(e *entry) bool { return !e.urgent() }))], forwarder.DropQueue)
	p.retire()
}
