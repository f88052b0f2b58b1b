// Package aodv is the lab's AODV (RFC 3561): routes by hop count, found on demand by
// an expanding ring, and MAC unicast along them. The MAC's failures stand in for
// hello messages. It has no local repair, and takes nothing from link state but the
// bit rate and the list of interfaces.
package aodv

import (
	"slices"
	"time"

	"github.com/soarmesh/soarmesh/forwarder"
	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/ratecontrol"
	"github.com/soarmesh/soarmesh/wire"
)

const messageType wire.Type = 225

// The defaults of the RFC's section 10.
const (
	activeRouteTimeout = 3 * time.Second
	deletePeriod       = 5 * activeRouteTimeout
	netDiameter        = 35
	nodeTraversalTime  = 40 * time.Millisecond
	rreqRetries        = 2
	timeoutBuffer      = 2
	ttlStart           = 1
	ttlIncrement       = 2
	ttlThreshold       = 7
)

const (
	maxJitter = 10 * time.Millisecond
	// maxEntries bounds each table and list.
	maxEntries = 1024
	// A search, and each interface, queues this many packets.
	maxQueued = 64
)

// Factory returns the protocol.
func Factory() forwarder.Factory {
	return forwarder.Factory{Name: "aodv", Type: messageType, New: func(env *forwarder.Env) forwarder.Protocol {
		return &protocol{env: env, seq: 1}
	}}
}

// control is a routing message that waits for its time.
type control struct {
	header
	to  neighbour
	due mesh.Time
}

// unicast is a frame in a card whose MAC ACK is awaited.
type unicast struct {
	to    neighbour
	frame wire.Counter
	data  bool
}

type protocol struct {
	env      *forwarder.Env
	seq      sequence
	routes   []*route
	searches []*search
	seen     []seenRequest
	controls []control
	queues   [mesh.MaxIfaces][]*ratecontrol.Packet
	inCard   []unicast
}

func (p *protocol) Send(now mesh.Time, to mesh.NodeID, packet *ratecontrol.Packet) {
	packet.Data = header{kind: kindData, origin: p.env.ID, destination: to, ttl: netDiameter}.append(packet.Data)
	p.forward(now, packet)
}

func (p *protocol) drop(packet *ratecontrol.Packet, cause forwarder.Drop) {
	p.env.Pool.Free(packet)
	p.env.Node.Dropped(cause, 1)
}

// forward queues a packet for its route's interface, or deals with the lack of a route.
func (p *protocol) forward(now mesh.Time, packet *ratecontrol.Packet) {
	h, _, _ := parse(packet.Data)
	switch r := p.active(now, h.destination); {
	case r == nil && h.origin == p.env.ID:
		p.await(now, h.destination, packet)
	case r == nil:
		p.drop(packet, forwarder.DropNoRoute)
		p.reportBroken(now, h.destination)
	case len(p.queues[r.next.iface]) == maxQueued:
		p.drop(packet, forwarder.DropQueue)
	default:
		p.queues[r.next.iface] = append(p.queues[r.next.iface], packet)
	}
}

func (p *protocol) Receive(now mesh.Time, from *forwarder.Heard, message []byte) error {
	h, packet, err := parse(message)
	if err != nil {
		return err
	}
	h.hops, h.ttl = h.hops+1, h.ttl-1
	switch via := (neighbour{from.Sender, from.Iface}); h.kind {
	case kindRequest:
		p.receiveRequest(now, via, h)
	case kindReply:
		p.receiveReply(now, via, h)
	case kindError:
		p.receiveError(now, via, h)
	case kindData:
		return p.receiveData(now, h, packet)
	}
	return nil
}

func (p *protocol) receiveData(now mesh.Time, h header, packet []byte) error {
	p.refresh(now, h.origin)
	switch {
	case h.destination == p.env.ID:
		p.env.Node.Deliver(now, packet)
	case h.ttl == 0 || h.hops > netDiameter || len(packet) > p.env.MTU:
		p.env.Node.Dropped(forwarder.DropNoRoute, 1)
	default:
		relayed := p.env.Pool.Copy(packet)
		if relayed == nil {
			return forwarder.ErrFull
		}
		p.env.Node.Relaying(relayed.Data)
		relayed.Data = h.append(relayed.Data)
		p.forward(now, relayed)
	}
	return nil
}

func (p *protocol) schedule(h header, to neighbour, due mesh.Time) {
	if len(p.controls) < maxEntries {
		p.controls = append(p.controls, control{h, to, due})
	}
}

func (p *protocol) broadcast(now mesh.Time, h header) {
	g := p.env.Links.Graph()
	self, _ := g.Index(p.env.ID)
	for iface := range g.Node(self).Channels {
		p.schedule(h, neighbour{mesh.Broadcast, mesh.Iface(iface)}, now.Add(time.Duration(p.env.Rand.Int64N(int64(maxJitter)))))
	}
}

func (p *protocol) address(b *wire.Builder, to neighbour, data bool) {
	if b.Rate, b.Receiver = p.env.Links.ControlRate(b.Iface), to.id; to.id != mesh.Broadcast {
		p.inCard = append(p.inCard, unicast{to, b.Counter, data})
	}
}

func (p *protocol) Fill(now mesh.Time, b *wire.Builder) {
	if i := slices.IndexFunc(p.controls, func(c control) bool { return c.to.iface == b.Iface && c.due <= now }); i >= 0 {
		p.address(b, p.controls[i].to, false)
		b.Add(messageType, wire.UseLinkState, p.controls[i].append(b.Scratch()))
		p.controls = slices.Delete(p.controls, i, i+1)
		return
	}
	// With one frame in the card at a time, a broken link costs one packet.
	for queue := &p.queues[b.Iface]; len(*queue) > 0 && b.Empty() && p.env.Node.InCard(b.Iface) == 0; {
		queued := (*queue)[0]
		*queue = slices.Delete(*queue, 0, 1)
		h, packet, _ := parse(queued.Data)
		r := p.active(now, h.destination)
		if r == nil || r.next.iface != b.Iface {
			p.forward(now, queued)
			continue
		}
		p.refresh(now, h.destination)
		p.address(b, r.next, true)
		b.Add(messageType, wire.UseHeader, queued.Data)
		b.Carried(wire.UseData, len(packet))
		p.env.Pool.Free(queued)
	}
}

func (p *protocol) Sent(now mesh.Time, frame forwarder.SentFrame) {
	i := slices.IndexFunc(p.inCard, func(u unicast) bool { return u.to.iface == frame.Iface && u.frame == frame.Counter })
	if i < 0 {
		return
	}
	if !frame.Acked {
		if p.breakLink(now, p.inCard[i].to); p.inCard[i].data {
			p.env.Node.Dropped(forwarder.DropRetries, 1)
		}
	}
	p.inCard = slices.Delete(p.inCard, i, i+1)
}

func (p *protocol) Advance(now mesh.Time) {
	p.routes = slices.DeleteFunc(p.routes, func(r *route) bool { return now.Sub(r.expires) > deletePeriod })
	p.controls = slices.DeleteFunc(p.controls, func(c control) bool { return now.Sub(c.due) > activeRouteTimeout })
	p.advanceSearches(now)
}

func (p *protocol) Deadline(now mesh.Time) mesh.Time {
	deadline := mesh.Never
	for _, c := range p.controls {
		if c.due > now {
			deadline = min(deadline, c.due)
		}
	}
	for _, s := range p.searches {
		deadline = min(deadline, s.due)
	}
	return deadline
}

func (*protocol) Piggyback(mesh.Time, *wire.Builder)     {}
func (*protocol) Flows(mesh.Time) []forwarder.FlowStatus { return nil }
