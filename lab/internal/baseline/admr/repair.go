package admr

import (
	"slices"
	"time"

	"github.com/soarmesh/soarmesh/internal/flow"
	"github.com/soarmesh/soarmesh/lab/internal/baseline/outbox"
	"github.com/soarmesh/soarmesh/mesh"
)

const (
	// A node is disconnected after missing this many packets. Each hop from the
	// source waits hopDelay more, so that the node below the break repairs it.
	missingPackets = 2
	hopDelay       = 2 * outbox.Jitter
	repairDelay    = 50 * time.Millisecond
	// A member gives each repair this long, and solicits at most solicitations times.
	repairTime    = 500 * time.Millisecond
	solicitations = 5

	localTTL, networkTTL = 2, 32
	maxRequests          = 256
)

// step is what a node does next if no packet comes.
type step uint8

const (
	stopped step = iota
	notifying
	reconnecting
	soliciting
)

type repair struct {
	step  step
	at    mesh.Time
	tries int
}

// request remembers the way back to a node that asked for a repair.
type request struct {
	origin mesh.NodeID
	seq    flow.Seq
	from   outbox.Neighbour
}

// watch restarts the disconnection timer.
func (p *protocol) watch(now mesh.Time, s *stream) {
	if s.repair = (repair{}); s.interval == 0 {
		s.connected, s.forwards = false, 0
		return
	}
	s.repair = repair{step: notifying, at: now.Add(missingPackets*s.interval + s.interval/4 + time.Duration(s.hops)*hopDelay)}
}

func (p *protocol) mend(now mesh.Time, s *stream) {
	member := p.member(s.Group)
	s.connected = false
	switch r := &s.repair; {
	case !member && (now >= s.forwards || r.step == soliciting), r.tries == solicitations:
		r.step = stopped
	case r.step == notifying:
		p.broadcast(now, p.about(kindRepairNotification, s))
		r.step, r.at = reconnecting, now.Add(repairDelay)
	case r.step == reconnecting:
		m := p.about(kindReconnect, s)
		m.ttl = localTTL
		p.ask(now, m)
		r.step, r.at = soliciting, now.Add(repairTime)
	default:
		p.ask(now, message{kind: kindSolicitation, group: s.Group, hops: networkTTL, ttl: networkTTL})
		r.at = now.Add(repairTime << r.tries)
		r.tries++
	}
}

// receiveNotification leaves the local repair to the node that is nearer the break.
func (p *protocol) receiveNotification(now mesh.Time, from outbox.Neighbour, s *stream) {
	if from.ID != s.parent.ID || s.repair.step != notifying && s.repair.step != reconnecting {
		return
	}
	if now < s.forwards && s.repair.step == notifying {
		p.broadcast(p.Jittered(now), p.about(kindRepairNotification, s))
	}
	s.connected, s.repair = false, repair{step: soliciting, at: now.Add(repairDelay + repairTime)}
}

func (p *protocol) ask(now mesh.Time, m message) {
	p.request++
	m.node, m.key.Seq = p.env.ID, p.request
	p.broadcast(p.Jittered(now), m)
}

func (p *protocol) findRequest(m message) int {
	return slices.IndexFunc(p.requests, func(r request) bool { return r.origin == m.node && r.seq == m.key.Seq })
}

func (p *protocol) receiveRequest(now mesh.Time, from outbox.Neighbour, m message) {
	if m.node == p.env.ID || p.findRequest(m) >= 0 {
		return
	}
	if len(p.requests) == maxRequests {
		p.requests = slices.Delete(p.requests, 0, 1)
	}
	p.requests = append(p.requests, request{m.node, m.key.Seq, from})
	met := false
	for _, s := range p.All() {
		switch {
		case s.Group != m.group || m.key.Flow != 0 && m.key.Flow != s.ID:
		case s.Source == p.env.ID && s.aliveLeft > 0:
			reply := p.about(kindReply, s)
			reply.node, reply.key.Seq, met = m.node, m.key.Seq, true
			p.unicast(now, from, reply)
		case s.connected && s.hops < m.hops && (now < s.forwards || p.member(s.Group)):
			up := m
			up.key.Flow, up.ttl, met = s.ID, networkTTL, true
			p.unicast(now, s.parent, up)
		}
	}
	if !met && m.ttl > 1 {
		m.ttl--
		p.broadcast(p.Jittered(now), m)
	}
}

// receiveReply grafts the way that a request came onto the tree.
func (p *protocol) receiveReply(now mesh.Time, from outbox.Neighbour, s *stream, m message) {
	if m.hops++; !s.connected {
		s.parent, s.hops, s.interval = from, m.hops, m.interval
		p.watch(now, s)
	}
	if i := p.findRequest(m); i >= 0 && m.hops < networkTTL {
		p.enlist(now, s)
		p.unicast(now, p.requests[i].from, m)
	}
}
