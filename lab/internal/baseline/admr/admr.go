// Package admr is Jetcheva and Johnson's Adaptive Demand-Driven Multicast Routing,
// as section 7.5 of Darehshoorzadeh's thesis describes it: a tree for each source,
// built by rare floods and repaired when its packets stop.
package admr

import (
	"net/netip"
	"time"

	"github.com/soarmesh/soarmesh/forwarder"
	"github.com/soarmesh/soarmesh/internal/flow"
	"github.com/soarmesh/soarmesh/lab/internal/baseline/outbox"
	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/ratecontrol"
	"github.com/soarmesh/soarmesh/wire"
)

const (
	name                  = "admr"
	messageType wire.Type = 229

	// A source floods its first packet, one after firstFlood, and then at twice the
	// gap, up to floodInterval.
	firstFlood    = 5 * time.Second
	floodInterval = 30 * time.Second
	// The time between packets that a source claims lies within these.
	minInterval, maxInterval = 50 * time.Millisecond, 10 * time.Second
	firstInterval            = 200 * time.Millisecond
	// An idle source sends keepAlives, each after twice the wait of the last.
	keepAlives = 4
	// A member that forwards nothing acknowledges every ackEvery intervals, and a
	// forwarder leaves the tree after pruneAfter with no word from a child.
	ackEvery, pruneAfter = 4, 16
)

// Factory returns the protocol.
func Factory(rates outbox.Rates) forwarder.MulticastFactory {
	return forwarder.MulticastFactory{Name: name, Type: messageType, New: func(env *forwarder.Env, joined forwarder.Memberships) forwarder.Multicast {
		return &protocol{
			Groups: flow.NewGroups(env, joined, flow.Options[*stream]{Protocol: name, New: newStream}),
			Outbox: outbox.New(env, messageType),
			env:    env, rates: rates, memberships: joined, request: flow.Seq(env.Rand.Uint32()),
		}
	}}
}

// stream is a node's place in one source's tree.
type stream struct {
	flow.Flow
	parent   outbox.Neighbour
	hops     uint8
	interval time.Duration
	// The node is a forwarder until forwards.
	forwards  mesh.Time
	connected bool
	ackAt     mesh.Time
	alive     flow.Window
	repair    repair

	// These are the source's.
	sent, floodAt, aliveAt mesh.Time
	floodGap               time.Duration
	aliveLeft              int
	aliveSeq               flow.Seq
}

func newStream(f flow.Flow) *stream { return &stream{Flow: f} }

type protocol struct {
	*flow.Groups[*stream]
	*outbox.Outbox
	env         *forwarder.Env
	rates       outbox.Rates
	memberships forwarder.Memberships

	// solicited is the time of the latest join that has been announced.
	solicited mesh.Time
	request   flow.Seq
	requests  []request
}

func (p *protocol) about(k kind, s *stream) message {
	return message{kind: k, key: flow.Key{Flow: s.ID}, source: s.Source, group: s.Group, node: s.parent.ID, hops: s.hops, interval: s.interval}
}

func (p *protocol) broadcast(at mesh.Time, m message) bool {
	return p.Add(outbox.Message{Bytes: m.encode(), Packet: len(m.packet), Rate: p.rates.Data, At: at})
}

func (p *protocol) unicast(now mesh.Time, to outbox.Neighbour, m message) {
	if to.ID != 0 {
		p.Add(outbox.Message{Bytes: m.encode(), Rate: p.rates.Signal, To: to, At: now})
	}
}

func (p *protocol) member(group netip.Addr) bool {
	_, ok := p.Joined(group)
	return ok
}

// SendToGroup implements forwarder.Multicast.
func (p *protocol) SendToGroup(now mesh.Time, to forwarder.Group, packet *ratecontrol.Packet) {
	defer p.env.Pool.Free(packet)
	s := p.Own(now, flow.Lane{Group: to.Address})
	if s == nil {
		p.env.Node.Dropped(forwarder.DropFull, 1)
		return
	}
	if s.aliveLeft == 0 {
		s.interval, s.floodAt, s.floodGap = firstInterval, now, firstFlood
	} else {
		s.interval = min(max(s.interval+(now.Sub(s.sent)-s.interval)/4, minInterval), maxInterval)
	}
	s.sent, s.aliveAt, s.aliveLeft = now, now.Add(s.interval*3/2), keepAlives
	m := p.about(kindData, s)
	if m.key, m.packet = s.Key(s.Number()), packet.Data; now >= s.floodAt {
		m.kind = kindSourceInformation
	}
	if !p.broadcast(now, m) {
		s.Drop(forwarder.DropQueue, 1)
	} else if s.Status.Sent++; m.kind == kindSourceInformation {
		s.floodAt, s.floodGap = now.Add(s.floodGap), min(2*s.floodGap, floodInterval)
	}
}

// Receive implements forwarder.Multicast.
func (p *protocol) Receive(now mesh.Time, heard *forwarder.Heard, b []byte) error {
	m, err := parse(b)
	if err != nil {
		return err
	}
	from := outbox.Neighbour{ID: heard.Sender, Iface: heard.Iface}
	if m.kind == kindReconnect || m.kind == kindSolicitation {
		p.receiveRequest(now, from, m)
		return nil
	}
	s, err := p.Join(now, m.key.Flow, flow.Ends{Source: m.source, Group: m.group})
	if s == nil {
		return err
	}
	switch m.kind {
	case kindData, kindSourceInformation, kindKeepAlive:
		p.receiveData(now, from, s, m)
	case kindReceiverJoin:
		if p.enlist(now, s); m.ttl > 0 {
			m.ttl--
			p.unicast(now, s.parent, m)
		}
	case kindAck:
		p.enlist(now, s)
	case kindRepairNotification:
		p.receiveNotification(now, from, s)
	case kindReply:
		p.receiveReply(now, from, s, m)
	}
	return nil
}

// enlist makes this node a forwarder, or keeps it one.
func (p *protocol) enlist(now mesh.Time, s *stream) {
	s.forwards = now.Add(pruneAfter * max(s.interval, firstInterval))
}

func (p *protocol) receiveData(now mesh.Time, from outbox.Neighbour, s *stream, m message) {
	flooded := m.kind == kindSourceInformation
	if m.node == p.env.ID && !flooded && now < s.forwards {
		p.enlist(now, s) // A child's rebroadcast is its acknowledgement.
	}
	var fresh bool
	if m.kind == kindKeepAlive {
		fresh = s.alive.Add(m.key.Seq)
	} else {
		fresh = p.Arrive(now, s, m.key.Seq, m.packet)
	}
	if !fresh || s.Source == p.env.ID {
		return
	}
	s.parent, s.hops, s.interval = from, m.hops+1, m.interval
	forwards := now < s.forwards
	if flooded || forwards {
		if m.node, m.hops = from.ID, s.hops; p.broadcast(p.Jittered(now), m) && m.packet != nil {
			s.Status.Sent++
			p.env.Node.Relaying(m.packet)
		}
	}
	switch member := p.member(s.Group); {
	case member && flooded && !s.connected:
		p.join(now, s)
	case member && !flooded && !forwards && now >= s.ackAt:
		s.ackAt = now.Add(ackEvery * s.interval)
		p.unicast(p.Jittered(now), from, p.about(kindAck, s))
	}
	s.connected = s.connected || !flooded
	p.watch(now, s)
}

func (p *protocol) join(now mesh.Time, s *stream) {
	m := p.about(kindReceiverJoin, s)
	m.ttl = networkTTL
	p.unicast(p.Jittered(now), s.parent, m)
}

// Advance implements forwarder.Multicast.
func (p *protocol) Advance(now mesh.Time) {
	p.Groups.Advance(now)
	since := p.solicited
	for _, m := range p.memberships() {
		if m.Since > since {
			p.solicited = max(p.solicited, m.Since)
			p.ask(now, message{kind: kindSolicitation, group: m.Group, hops: networkTTL, ttl: networkTTL})
		}
	}
	for _, s := range p.All() {
		if s.aliveLeft > 0 && now >= s.aliveAt {
			s.aliveLeft, s.aliveSeq, s.interval = s.aliveLeft-1, s.aliveSeq+1, min(2*s.interval, maxInterval)
			m := p.about(kindKeepAlive, s)
			if m.key.Seq, s.aliveAt = s.aliveSeq, now.Add(s.interval); s.aliveLeft == 0 {
				m.interval = 0 // The tree ends.
			}
			p.broadcast(now, m)
		}
		if s.repair.step != stopped && now >= s.repair.at {
			p.mend(now, s)
		}
	}
}

// Deadline implements forwarder.Multicast.
func (p *protocol) Deadline(now mesh.Time) mesh.Time {
	deadline := p.Outbox.Deadline(now)
	for _, s := range p.All() {
		if s.aliveLeft > 0 {
			deadline = min(deadline, s.aliveAt)
		}
		if s.repair.step != stopped {
			deadline = min(deadline, s.repair.at)
		}
	}
	return deadline
}
