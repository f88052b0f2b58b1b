// Package slotted is ExOR as Biswas and Morris first gave it, in "Opportunistic
// Routing in Multi-Hop Wireless Networks". Each transmission lists its candidates,
// they acknowledge in that order, and the best that heard it forwards it.
package slotted

import (
	"time"

	"github.com/soarmesh/soarmesh/forwarder"
	"github.com/soarmesh/soarmesh/forwarder/internal/selector"
	"github.com/soarmesh/soarmesh/forwarder/internal/stream"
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
		return &protocol{env: env, tag: env.ID.Tag(), streams: stream.NewTable[flowState, custody](name, env)}
	}}
}

type (
	flow   = stream.Flow[flowState, custody]
	parcel = stream.Parcel[custody]
)

type flowState struct {
	selector selector.ID
	route    *route
	// paused holds new parcels back while a candidate works off its backlog.
	paused mesh.Time
	// winners remembers who took each recent parcel from under this node.
	winners [stream.MaxHeld]winner
}

type winner struct {
	// nearer is set if it was heard itself, and is nearer the destination.
	known, nearer bool
	tag           mesh.Tag
	seq           stream.Seq
}

// custody is a parcel's state at a node that may have to send it.
type custody struct {
	// due is the forwarding decision, and after that the next try.
	due      mesh.Time
	hopsLeft uint8
	// upstream sent it here, listing betters ahead of this node.
	upstream mesh.Tag
	betters  list
	// listed are the candidates of the last try, each with a slot.
	listed    list
	slot      time.Duration
	firstSent mesh.Time
}

type protocol struct {
	env     *forwarder.Env
	tag     mesh.Tag
	streams *stream.Table[flowState, custody]
	tables  [selector.Count]*forwarder.Tables
	radios  [mesh.MaxIfaces]radio
	owed    []owedAck
}

// Send implements forwarder.Protocol.
func (p *protocol) Send(now mesh.Time, to mesh.NodeID, packet *ratecontrol.Packet) {
	if f := p.streams.Send(now, to, packet); f != nil {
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
	p.streams.Advance(now)
	p.expireAcks(now)
}

// Deadline implements forwarder.Protocol.
func (p *protocol) Deadline(now mesh.Time) mesh.Time {
	deadline := p.streams.Deadline(now)
	consider := func(t mesh.Time) {
		if t > now {
			deadline = min(deadline, t)
		}
	}
	for i := range p.owed {
		consider(p.owed[i].due)
	}
	waiting := false
	for _, f := range p.streams.Active() {
		if len(f.Held)+f.Queued() > 0 {
			waiting = true
			consider(f.State.paused)
		}
		for _, h := range f.Held {
			consider(h.State.due)
		}
	}
	for i := 0; waiting && i < len(p.radios); i++ {
		consider(p.radios[i].reserved)
	}
	return deadline
}

// Flows implements forwarder.Protocol.
func (p *protocol) Flows(mesh.Time) []forwarder.FlowStatus {
	return p.streams.Flows(func(f *flow, s *forwarder.FlowStatus) {
		if r := f.State.route; r != nil {
			s.Window = window
			s.RTO = time.Duration(r.short.n)*p.slotOn(r.plan.Iface) + p.radios[r.plan.Iface].patience()
		}
	})
}
