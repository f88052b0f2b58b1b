// Package etxunicast is the lab's stand-in for a kernel mesh. Each node sends to
// its next hop on the path of least ETX, weighed by airtime, at the best rate for
// that link. The MAC acknowledges and retries; there is no other recovery.
package etxunicast

import (
	"time"

	"github.com/soarmesh/soarmesh/forwarder"
	"github.com/soarmesh/soarmesh/internal/ip"
	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/ratecontrol"
	"github.com/soarmesh/soarmesh/wire"
)

const messageType wire.Type = 224

// A message is the packet, then its destination and the hops that it has left.
// With them at the end, a queued packet can be the whole message.
const (
	trailerSize = 7
	hopLimit    = 64
)

// queueTarget is the standing delay that mac80211's fq_codel tolerates.
const queueTarget = 20 * time.Millisecond

// Factory returns the protocol.
func Factory() forwarder.Factory {
	return forwarder.Factory{Name: "etx-unicast", Type: messageType, New: func(env *forwarder.Env) forwarder.Protocol {
		return &protocol{env: env, tables: forwarder.NewETXTables(env)}
	}}
}

type protocol struct {
	env    *forwarder.Env
	tables *forwarder.Tables
	// Each interface has one queue, which own and relayed packets share fairly.
	queues [mesh.MaxIfaces]*ratecontrol.FairQueue
}

func split(message []byte) (packet []byte, to mesh.NodeID, hops uint8) {
	at := len(message) - trailerSize
	r := wire.NewReader(message[at:])
	return message[:at], r.ID(), r.Uint8()
}

func (p *protocol) Send(now mesh.Time, to mesh.NodeID, packet *ratecontrol.Packet) {
	packet.Data = append(wire.AppendID(packet.Data, to), hopLimit)
	p.enqueue(now, to, packet)
}

func (p *protocol) Receive(now mesh.Time, _ *forwarder.Heard, message []byte) error {
	if len(message) <= trailerSize || len(message) > p.env.MTU+trailerSize {
		return wire.ErrMalformed
	}
	packet, to, hops := split(message)
	if to == p.env.ID {
		p.env.Node.Deliver(now, packet)
		return nil
	}
	if hops <= 1 {
		p.env.Node.Dropped(forwarder.DropNoRoute, 1)
		return nil
	}
	relayed := p.env.Pool.Copy(message)
	if relayed == nil {
		return forwarder.ErrFull
	}
	relayed.Data[len(message)-1]--
	if header, err := ip.Parse(packet); err == nil {
		relayed.Conversation = header.Conversation()
	}
	p.env.Node.Relaying(relayed.Data[:len(packet)])
	p.enqueue(now, to, relayed)
	return nil
}

// route returns the view toward a destination, or drops the packet and returns nil.
func (p *protocol) route(to mesh.NodeID, packet *ratecontrol.Packet) *forwarder.View {
	view := p.tables.To(to)
	if view == nil || len(view.Route().Candidates) == 0 {
		p.env.Pool.Free(packet)
		p.env.Node.Dropped(forwarder.DropNoRoute, 1)
		return nil
	}
	return view
}

func (p *protocol) enqueue(now mesh.Time, to mesh.NodeID, packet *ratecontrol.Packet) {
	view := p.route(to, packet)
	if view == nil {
		return
	}
	iface := view.Route().Iface
	if p.queues[iface] == nil {
		p.queues[iface] = ratecontrol.NewFairQueue(p.env.Pool)
		p.queues[iface].Target = queueTarget
	}
	defer p.countDrops(p.queues[iface], p.queues[iface].Dropped())
	p.queues[iface].Push(now, packet)
}

func (p *protocol) countDrops(queue *ratecontrol.FairQueue, before uint64) {
	p.env.Node.Dropped(forwarder.DropQueue, int(queue.Dropped()-before))
}

func (p *protocol) pop(now mesh.Time, b *wire.Builder) *ratecontrol.Packet {
	queue := p.queues[b.Iface]
	if queue == nil || queue.Len() == 0 {
		return nil
	}
	defer p.countDrops(queue, queue.Dropped())
	return queue.Pop(now, b.Room())
}

// Fill takes the next hop from the route as it is now, not as it was when the packet came.
func (p *protocol) Fill(now mesh.Time, b *wire.Builder) {
	for queued := p.pop(now, b); queued != nil; queued = p.pop(now, b) {
		packet, to, _ := split(queued.Data)
		view := p.route(to, queued)
		if view == nil {
			continue
		}
		route := view.Route()
		if route.Iface != b.Iface {
			p.enqueue(now, to, queued)
			continue
		}
		b.Rate, b.Receiver = route.Rate, view.Graph.Node(route.Candidates[0].Node).ID
		b.Add(messageType, wire.UseHeader, queued.Data)
		b.Carried(wire.UseData, len(packet))
		p.env.Pool.Free(queued)
		return
	}
}

func (*protocol) Piggyback(mesh.Time, *wire.Builder)     {}
func (*protocol) Sent(mesh.Time, forwarder.SentFrame)    {}
func (*protocol) Advance(mesh.Time)                      {}
func (*protocol) Deadline(mesh.Time) mesh.Time           { return mesh.Never }
func (*protocol) Flows(mesh.Time) []forwarder.FlowStatus { return nil }
