// Package etxunicast is the lab's stand-in for a kernel mesh. Each node sends to
// its next hop on the path of least ETX, weighed by airtime, and corrects its own
// links and rates by their MAC ACKs. The MAC retries; there is no other recovery.
package etxunicast

import (
	"slices"
	"time"

	"github.com/soarmesh/soarmesh/forwarder"
	"github.com/soarmesh/soarmesh/internal/ip"
	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/ratecontrol"
	"github.com/soarmesh/soarmesh/wire"
)

// Name is the protocol's.
const Name = "etx-unicast"

const messageType wire.Type = 224

// A message is the packet, then its destination and the hops that it has left.
// With them at the end, a queued packet can be the whole message.
const (
	trailerSize = 7
	hopLimit    = 64
	// detouredFlag shares the last byte with the hops.
	detouredFlag = 0x80
)

const (
	// queueTarget is the standing delay that mac80211's fq_codel tolerates.
	queueTarget = 20 * time.Millisecond
	// cardAirtime is two full A-MPDUs. As under mac80211's airtime queue limit, the
	// rest waits in the fair queue, where a sparse flow can pass it.
	cardAirtime = 8 * time.Millisecond
)

// Factory returns the protocol.
func Factory() forwarder.Factory {
	return forwarder.Factory{Name: Name, Type: messageType, New: func(env *forwarder.Env) forwarder.Protocol {
		return &protocol{env: env, router: newRouter(env)}
	}}
}

type protocol struct {
	env    *forwarder.Env
	router *router
	// Each interface has one queue, which own and relayed packets share fairly.
	queues [mesh.MaxIfaces]*ratecontrol.FairQueue
	cards  [mesh.MaxIfaces]card
}

// card holds the protocol's frames that an interface has yet to report.
type card struct {
	frames  []frame
	airtime time.Duration
}

type frame struct {
	counter wire.Counter
	hop     hop
	size    int
	// airtime is zero unless the card aggregates.
	airtime time.Duration
}

func split(message []byte) (packet []byte, g goal, hops uint8) {
	at := len(message) - trailerSize
	r := wire.NewReader(message[at:])
	to, last := r.ID(), r.Uint8()
	return message[:at], goal{to, last&detouredFlag != 0}, last &^ detouredFlag
}

func (p *protocol) Send(now mesh.Time, to mesh.NodeID, packet *ratecontrol.Packet) {
	packet.Data = append(wire.AppendID(packet.Data, to), hopLimit)
	p.enqueue(now, goal{to: to}, packet)
}

func (p *protocol) Receive(now mesh.Time, _ *forwarder.Heard, message []byte) error {
	if len(message) <= trailerSize || len(message) > p.env.MTU+trailerSize {
		return wire.ErrMalformed
	}
	packet, g, hops := split(message)
	if g.to == p.env.ID {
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
	p.enqueue(now, g, relayed)
	return nil
}

// route returns the way toward a goal, or drops the packet and returns nil.
func (p *protocol) route(now mesh.Time, g goal, packet *ratecontrol.Packet) *choice {
	next := p.router.next(now, g)
	if next == nil {
		p.env.Pool.Free(packet)
		p.env.Node.Dropped(forwarder.DropNoRoute, 1)
	}
	return next
}

func (p *protocol) enqueue(now mesh.Time, g goal, packet *ratecontrol.Packet) {
	next := p.route(now, g, packet)
	if next == nil {
		return
	}
	iface := next.iface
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
	if queue == nil || queue.Len() == 0 || p.cards[b.Iface].airtime >= cardAirtime {
		return nil
	}
	defer p.countDrops(queue, queue.Dropped())
	return queue.Pop(now, b.Room())
}

// Fill takes the next hop from the route as it is now, not as it was when the packet came.
func (p *protocol) Fill(now mesh.Time, b *wire.Builder) {
	for queued := p.pop(now, b); queued != nil; queued = p.pop(now, b) {
		packet, g, _ := split(queued.Data)
		next := p.route(now, g, queued)
		if next == nil {
			continue
		}
		if next.iface != b.Iface {
			p.enqueue(now, g, queued)
			continue
		}
		if next.detour {
			queued.Data[len(queued.Data)-1] |= detouredFlag
		}
		b.Rate, b.Receiver = next.rate, next.to
		b.Add(messageType, wire.UseHeader, queued.Data)
		b.Carried(wire.UseData, len(packet))
		p.env.Pool.Free(queued)
		c, airtime := &p.cards[b.Iface], p.router.station(next.link).aggregatedAirtime(b.Size())
		c.frames, c.airtime = append(c.frames, frame{b.Counter, next.hop, b.Size(), airtime}), c.airtime+airtime
		return
	}
}

func (p *protocol) Sent(now mesh.Time, sent forwarder.SentFrame) {
	c := &p.cards[sent.Iface]
	i := slices.IndexFunc(c.frames, func(f frame) bool { return f.counter == sent.Counter })
	if i < 0 {
		return
	}
	f := c.frames[i]
	c.frames, c.airtime = slices.Delete(c.frames, i, i+1), c.airtime-f.airtime
	p.router.learn(now, f.hop, f.size, sent)
}

func (*protocol) Piggyback(mesh.Time, *wire.Builder)     {}
func (*protocol) Advance(mesh.Time)                      {}
func (*protocol) Deadline(mesh.Time) mesh.Time           { return mesh.Never }
func (*protocol) Flows(mesh.Time) []forwarder.FlowStatus { return nil }
