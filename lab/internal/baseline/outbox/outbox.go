// Package outbox queues the frames of the multicast baselines, which send each
// message by itself and know nothing of link state.
package outbox

import (
	"slices"
	"time"

	"github.com/soarmesh/soarmesh/forwarder"
	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/wire"
)

const (
	// Jitter is the longest wait before a rebroadcast, which keeps neighbours apart.
	Jitter = 10 * time.Millisecond

	limit    = 100
	lifetime = 2 * time.Second
)

// Rates are those of data and of signalling. Zero is link state's control rate.
type Rates struct{ Data, Signal mesh.Rate }

// Neighbour is a node and the interface that it was heard on.
type Neighbour struct {
	ID    mesh.NodeID
	Iface mesh.Iface
}

// Message is one frame's worth.
type Message struct {
	Bytes []byte
	// Packet is how many of the bytes are a host's packet.
	Packet int
	Rate   mesh.Rate
	// To is zero for a broadcast on every interface. Otherwise the MAC retries.
	To Neighbour
	At mesh.Time
}

// Outbox has the methods of forwarder.Multicast that deal with the card.
type Outbox struct {
	env     *forwarder.Env
	kind    wire.Type
	waiting []Message
}

// New returns an empty outbox for messages of one type.
func New(env *forwarder.Env, kind wire.Type) *Outbox { return &Outbox{env: env, kind: kind} }

// Jittered returns a random time within Jitter of now.
func (o *Outbox) Jittered(now mesh.Time) mesh.Time {
	return now.Add(time.Duration(o.env.Rand.Int64N(int64(Jitter))))
}

// Add queues a message, and reports whether there was room. Data leaves some of
// the room to signalling.
func (o *Outbox) Add(m Message) bool {
	if len(o.waiting) >= limit || m.Packet > 0 && len(o.waiting) >= limit/2 {
		return false
	}
	if m.To.ID != 0 {
		o.waiting = append(o.waiting, m)
		return true
	}
	g := o.env.Links.Graph()
	self, _ := g.Index(o.env.ID)
	for iface := range g.Node(self).Channels {
		m.To = Neighbour{mesh.Broadcast, mesh.Iface(iface)}
		o.waiting = append(o.waiting, m)
	}
	return true
}

// Fill sends the first message that is due.
func (o *Outbox) Fill(now mesh.Time, b *wire.Builder) {
	o.waiting = slices.DeleteFunc(o.waiting, func(m Message) bool { return now.Sub(m.At) > lifetime || len(m.Bytes) > b.Room() })
	i := slices.IndexFunc(o.waiting, func(m Message) bool { return m.At <= now && m.To.Iface == b.Iface })
	if i < 0 {
		return
	}
	m := o.waiting[i]
	o.waiting = slices.Delete(o.waiting, i, i+1)
	if b.Rate, b.Receiver = m.Rate, m.To.ID; b.Rate == 0 {
		b.Rate = o.env.Links.ControlRate(b.Iface)
	}
	if m.Packet == 0 {
		b.Add(o.kind, wire.UseAck, m.Bytes)
		return
	}
	b.Add(o.kind, wire.UseHeader, m.Bytes)
	b.Carried(wire.UseData, m.Packet)
}

// Piggyback adds nothing.
func (*Outbox) Piggyback(mesh.Time, *wire.Builder) {}

// Sent needs to do nothing.
func (*Outbox) Sent(mesh.Time, forwarder.SentFrame) {}

// Deadline returns when the next message is due.
func (o *Outbox) Deadline(now mesh.Time) mesh.Time {
	deadline := mesh.Never
	for _, m := range o.waiting {
		if m.At > now {
			deadline = min(deadline, m.At)
		}
	}
	return deadline
}
