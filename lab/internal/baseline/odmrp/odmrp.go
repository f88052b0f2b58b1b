// Package odmrp is the On-Demand Multicast Routing Protocol of Lee, Gerla and
// Chiang, as section 7.4 of Darehshoorzadeh's thesis describes it. A source floods
// a Join-Query now and then, members answer along the reverse paths, and the nodes
// on those paths rebroadcast the group's packets for a while.
package odmrp

import (
	"cmp"
	"slices"
	"time"

	"github.com/soarmesh/soarmesh/forwarder"
	"github.com/soarmesh/soarmesh/internal/flow"
	"github.com/soarmesh/soarmesh/lab/internal/baseline/outbox"
	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/ratecontrol"
	"github.com/soarmesh/soarmesh/wire"
)

const (
	name                  = "odmrp"
	messageType wire.Type = 228

	refreshInterval = 3 * time.Second
	// A Join-Table is repeated until the next hop's own is heard.
	joinTries   = 4
	joinTimeout = 5 * outbox.Jitter
)

// A message is its kind, a flow.Key and a node. In data and a Join-Query the
// node is the source, and a packet follows. In a Join-Table it is the next hop,
// and the key is the query's.
const (
	kindData = iota + 1
	kindJoinQuery
	kindJoinTable
)

// Options are the protocol's parameters.
type Options struct {
	// Lifetime is the forwarding flag's: 9 s if zero.
	Lifetime time.Duration
	Rates    outbox.Rates
}

// Factory returns the protocol.
func Factory(o Options) forwarder.MulticastFactory {
	o.Lifetime = cmp.Or(o.Lifetime, 3*refreshInterval)
	return forwarder.MulticastFactory{Name: name, Type: messageType, New: func(env *forwarder.Env, joined forwarder.Memberships) forwarder.Multicast {
		return &protocol{
			Groups: flow.NewGroups(env, joined, flow.Options[*stream]{Protocol: name, New: newStream}),
			Outbox: outbox.New(env, messageType), env: env, options: o,
		}
	}}
}

// state is what a node knows of one source.
type state struct {
	query    flow.Seq
	upstream mesh.NodeID
	// joined is set once a Join-Table has been sent for the query. It has tries
	// more, the next at joinAt.
	joined bool
	tries  int
	joinAt mesh.Time
	// The forwarding flag is set until forwards, and the source queries at refreshAt.
	forwards, refreshAt mesh.Time
}

type stream struct {
	flow.Flow
	state
}

func newStream(f flow.Flow) *stream { return &stream{Flow: f} }

type protocol struct {
	*flow.Groups[*stream]
	*outbox.Outbox
	env     *forwarder.Env
	options Options
}

func encode(kind byte, key flow.Key, node mesh.NodeID, packet []byte) []byte {
	return append(wire.AppendID(key.Append([]byte{kind}), node), packet...)
}

// SendToGroup implements forwarder.Multicast.
func (p *protocol) SendToGroup(now mesh.Time, to forwarder.Group, packet *ratecontrol.Packet) {
	defer p.env.Pool.Free(packet)
	s := p.Own(now, flow.Lane{Group: to.Address})
	if s == nil {
		p.env.Node.Dropped(forwarder.DropFull, 1)
		return
	}
	key := s.Key(s.Number())
	if now < s.refreshAt {
		p.broadcast(now, s, kindData, key, packet.Data)
	} else if p.broadcast(now, s, kindJoinQuery, key, packet.Data) {
		s.state = state{query: key.Seq, refreshAt: now.Add(refreshInterval)}
	}
}

func (p *protocol) broadcast(at mesh.Time, s *stream, kind byte, key flow.Key, packet []byte) bool {
	if !p.Add(outbox.Message{Bytes: encode(kind, key, s.Source, packet), Packet: len(packet), Rate: p.options.Rates.Data, At: at}) {
		s.Drop(forwarder.DropQueue, 1)
		return false
	}
	s.Status.Sent++
	return true
}

// Receive implements forwarder.Multicast.
func (p *protocol) Receive(now mesh.Time, from *forwarder.Heard, message []byte) error {
	r := wire.NewReader(message)
	kind, key, node := r.Uint8(), flow.ReadKey(&r), r.ID()
	if r.Err() != nil {
		return r.Err()
	}
	if kind == kindJoinTable {
		if s := p.Find(key.Flow); s != nil && s.query == key.Seq {
			p.receiveJoinTable(now, s, from.Sender, node)
		}
		return nil
	}
	packet := r.Bytes(r.Len())
	group, err := flow.GroupOf(packet)
	if err != nil {
		return err
	}
	s, err := p.Join(now, key.Flow, flow.Ends{Source: node, Group: group})
	if s == nil || !p.Arrive(now, s, key.Seq, packet) {
		return err
	}
	if kind == kindJoinQuery {
		s.state = state{query: key.Seq, upstream: from.Sender, forwards: s.forwards}
		if _, member := p.Joined(group); member {
			p.join(now, s)
		}
	}
	// The flag is the group's, whichever source set it.
	flagged := slices.ContainsFunc(p.All(), func(o *stream) bool { return o.Group == group && now < o.forwards })
	if kind == kindJoinQuery || flagged {
		p.env.Node.Relaying(packet)
		p.broadcast(p.Jittered(now), s, kind, key, packet)
	}
	return nil
}

func (p *protocol) receiveJoinTable(now mesh.Time, s *stream, sender, next mesh.NodeID) {
	if sender == s.upstream && s.tries < joinTries {
		s.tries = 0
	}
	if next != p.env.ID {
		return
	}
	if s.Source != p.env.ID {
		s.forwards = now.Add(p.options.Lifetime)
	}
	if s.joined || s.Source == p.env.ID {
		// A Join-Table that names no one only acknowledges.
		p.sendJoinTable(now, s, 0)
	} else {
		p.join(now, s)
	}
}

func (p *protocol) join(now mesh.Time, s *stream) {
	s.joined, s.tries, s.joinAt = true, joinTries, p.Jittered(now.Add(outbox.Jitter))
}

func (p *protocol) sendJoinTable(now mesh.Time, s *stream, next mesh.NodeID) {
	p.Add(outbox.Message{Bytes: encode(kindJoinTable, flow.Key{Flow: s.ID, Seq: s.query}, next, nil), Rate: p.options.Rates.Signal, At: now})
}

// Advance implements forwarder.Multicast.
func (p *protocol) Advance(now mesh.Time) {
	p.Groups.Advance(now)
	for _, s := range p.All() {
		if s.tries > 0 && now >= s.joinAt {
			s.tries, s.joinAt = s.tries-1, now.Add(joinTimeout)
			p.sendJoinTable(now, s, s.upstream)
		}
	}
}

// Deadline implements forwarder.Multicast.
func (p *protocol) Deadline(now mesh.Time) mesh.Time {
	deadline := p.Outbox.Deadline(now)
	for _, s := range p.All() {
		if s.tries > 0 {
			deadline = min(deadline, s.joinAt)
		}
	}
	return deadline
}
