// Package slotted is ExOR as Biswas and Morris first gave it, in "Opportunistic
// Routing in Multi-Hop Wireless Networks". Each transmission lists its candidates,
// they acknowledge in that order, and the best that heard it forwards it.
package slotted

import (
	"time"

	"github.com/soarmesh/soarmesh/forwarder"
	"github.com/soarmesh/soarmesh/forwarder/internal/hop"
	"github.com/soarmesh/soarmesh/forwarder/internal/perpacket"
	"github.com/soarmesh/soarmesh/forwarder/internal/selector"
	"github.com/soarmesh/soarmesh/internal/flow"
	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/ratecontrol"
	"github.com/soarmesh/soarmesh/wire"
)

const (
	name                  = "exor-slotted"
	messageType wire.Type = 69
)

// Factory returns the protocol.
func Factory() forwarder.Factory {
	return forwarder.Factory{Name: name, Type: messageType, New: func(env *forwarder.Env) forwarder.Protocol {
		return &protocol{env: env, tag: env.ID.Tag(), flows: perpacket.NewTable[flowFields, heldFields](name, env)}
	}}
}

type (
	flowState = perpacket.Flow[flowFields, heldFields]
	held      = perpacket.Held[heldFields]
)

type flowFields struct {
	selector selector.ID
	route    *route
	// paused holds new packets back while a candidate works off its backlog.
	paused mesh.Time
	// winners remembers who took each recent packet from under this node.
	winners [perpacket.MaxHeld]winner
}

type winner struct {
	// nearer is set if it was heard itself, and is nearer the destination.
	known, nearer bool
	tag           mesh.Tag
	seq           flow.Seq
}

// heldFields is a packet's state at a node that may have to send it. It is first due
// at the forwarding decision.
type heldFields struct {
	// upstream sent it here, listing betters ahead of this node.
	upstream mesh.Tag
	betters  hop.List
	// listed are the candidates of the last try, each with a slot.
	listed        hop.List
	slot, ackWait time.Duration
	firstSent     mesh.Time
}

type protocol struct {
	env    *forwarder.Env
	tag    mesh.Tag
	flows  *perpacket.Table[flowFields, heldFields]
	tables [selector.Count]*forwarder.Tables
	radios [mesh.MaxIfaces]radio
	owed   perpacket.Acks[owedAck]
}

// Send implements forwarder.Protocol.
func (p *protocol) Send(now mesh.Time, to mesh.NodeID, packet *ratecontrol.Packet) {
	if f := p.flows.Send(now, flow.LaneOf(to, packet), packet); f != nil {
		f.State.selector = selector.Named(p.env.Selector)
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
		p.receiveAck(now, from, &a)
	}
	return r.Err()
}

// Advance implements forwarder.Protocol.
func (p *protocol) Advance(now mesh.Time) {
	p.flows.Advance(now)
	p.owed.Advance(now)
}

// Deadline implements forwarder.Protocol.
func (p *protocol) Deadline(now mesh.Time) mesh.Time {
	deadline := min(p.flows.Deadline(now), p.owed.Deadline(now))
	for _, f := range p.flows.Active() {
		for i := 0; f.HasPackets() && i < len(p.radios); i++ {
			deadline = flow.Sooner(now, deadline, f.State.paused, p.radios[i].reserved)
		}
	}
	return deadline
}

// Flows implements forwarder.Protocol.
func (p *protocol) Flows(mesh.Time) []forwarder.FlowStatus {
	return p.flows.Flows(func(f *flowState, s *forwarder.FlowStatus) {
		if r := f.State.route; r != nil {
			s.Window = window
			s.RTO = time.Duration(r.short.Len())*p.slotOn(r.plan.Iface) + p.ackWait(r)
		}
	})
}
