// Package prior is PRIOR, from Yamazaki et al., "Opportunistic Routing Using
// Prioritized Forwarders with Retransmission Control". Nodes learn their distance to
// a flow's ends from its packets. Each sender names one prioritised forwarder, which
// goes on at once; any other closer receiver stands in for it after a backoff.
package prior

import (
	"time"

	"github.com/soarmesh/soarmesh/forwarder"
	"github.com/soarmesh/soarmesh/forwarder/internal/perpacket"
	"github.com/soarmesh/soarmesh/internal/flow"
	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/ratecontrol"
	"github.com/soarmesh/soarmesh/wire"
)

// Rules select a member of the family that the paper compares. With none set, it is
// LFBL. All nodes must run one message type by the same rules.
type Rules struct {
	// Prioritized makes each sender name a forwarder that needs no backoff.
	Prioritized bool
	// Retries is the most retransmissions of a packet by one node.
	Retries int
	// AckOnCancel is SSR's rule: a node that ends its backoff for a closer one says so.
	AckOnCancel bool
	// WeighLinks counts a lossy link as several hops. The paper counts every link as one.
	WeighLinks bool
}

// Factory returns PRIOR as the daemon runs it.
func Factory() forwarder.Factory {
	const retries = 11
	return Rules{Prioritized: true, Retries: retries, WeighLinks: true}.Factory("prior", 70)
}

// Factory returns the protocol that follows these rules.
func (r Rules) Factory(name string, messageType wire.Type) forwarder.Factory {
	return forwarder.Factory{Name: name, Type: messageType, New: func(env *forwarder.Env) forwarder.Protocol {
		return &protocol{
			Rules: r, messageType: messageType, env: env, tag: env.ID.Tag(),
			flows: perpacket.NewTable[flowFields, heldFields](name, env), distances: table{entries: map[mesh.NodeID]*entry{}},
		}
	}}
}

type (
	flowState = perpacket.Flow[flowFields, heldFields]
	held      = perpacket.Held[heldFields]
)

type flowFields struct {
	// heard lets only a packet's first copy move the UTX.
	heard flow.Window
	// nearest remembers how far each recent packet is known to have come.
	nearest [2 * perpacket.MaxHeld]sighting
	timeout time.Duration
}

// heldFields is a packet's state at a node that may have to send it. It is due at the
// end of its backoff, and after that of each wait for an ACK.
type heldFields struct {
	iface    mesh.Iface
	toSource distance
	upstream mesh.NodeID
	// rate is the one that it came at, and then that of the last try.
	rate mesh.Rate
	// chosen is set at the prioritised forwarder, and promised once this node has
	// told others that it has the packet.
	chosen, promised bool
	// claimed and named are the distance and the forwarder in the last try.
	claimed distance
	named   mesh.NodeID
}

type protocol struct {
	Rules
	messageType wire.Type
	env         *forwarder.Env
	tag         mesh.Tag

	flows     *perpacket.Table[flowFields, heldFields]
	distances table
	partners  []*partner
	floods    []flood
	owed      perpacket.Acks[ack]
	// waited is how long frames wait for the channel.
	waited ratecontrol.RTT
}

// Send implements forwarder.Protocol.
func (p *protocol) Send(now mesh.Time, to mesh.NodeID, packet *ratecontrol.Packet) {
	if f := p.flows.Send(now, flow.LaneOf(to, packet), packet); f != nil {
		p.speakTo(now, to)
	}
}

// Receive implements forwarder.Protocol.
func (p *protocol) Receive(now mesh.Time, from *forwarder.Heard, message []byte) error {
	r := wire.NewReader(message)
	switch r.Uint8() {
	case kindData:
		var d data
		if err := d.parse(&r); err != nil {
			return err
		}
		return p.receiveData(now, from, &d)
	case kindAck:
		var a ack
		if err := a.parse(&r); err != nil {
			return err
		}
		p.receiveAck(from, &a)
	case kindRequest:
		var q request
		if err := q.parse(&r); err != nil {
			return err
		}
		return p.receiveRequest(now, from, &q)
	}
	return r.Err()
}

// Advance implements forwarder.Protocol.
func (p *protocol) Advance(now mesh.Time) {
	p.flows.Advance(now)
	p.distances.expire(now)
	p.owed.Advance(now)
	p.expireFloods(now)
	p.runPartnerTimers(now)
}

// Deadline implements forwarder.Protocol.
func (p *protocol) Deadline(now mesh.Time) mesh.Time {
	deadline := min(p.flows.Deadline(now), p.owed.Deadline(now))
	for i := range p.floods {
		deadline = flow.Sooner(now, deadline, p.floods[i].due)
	}
	for _, other := range p.partners {
		deadline = flow.Sooner(now, deadline, other.requestDue, other.replyDue)
	}
	return deadline
}

// Flows implements forwarder.Protocol.
func (p *protocol) Flows(mesh.Time) []forwarder.FlowStatus {
	return p.flows.Flows(func(f *flowState, s *forwarder.FlowStatus) {
		if f.State.timeout > 0 {
			s.Window, s.RTO = window, f.State.timeout
		}
	})
}
