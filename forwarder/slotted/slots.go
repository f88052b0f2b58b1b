package slotted

import (
	"time"

	"github.com/soarmesh/soarmesh/forwarder/internal/hop"
	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/ratecontrol"
	"github.com/soarmesh/soarmesh/wire"
)

const (
	// slotGuard is the time for a node to read a frame and write its answer.
	slotGuard  = 100 * time.Microsecond
	maxSlot    = 5 * time.Millisecond
	maxAckWait = 100 * time.Millisecond
)

// radio is the timing of one interface.
type radio struct {
	// reserved stands in for the paper's NAV: no data is sent before it.
	reserved mesh.Time
	// lateness is how long after its slot an ACK comes. A card cannot be stopped
	// from sending into the slots, and the ACKs then wait for it.
	lateness ratecontrol.RTT
}

func (r *radio) ackWait() time.Duration {
	const initial = 5 * time.Millisecond
	return min(slotGuard+r.lateness.Timeout(initial), maxAckWait)
}

func slotAt(rate mesh.Rate) time.Duration {
	return (slotGuard + rate.Cost(wire.Overhead+wire.MessageOverhead+ackSize)).Round(tick)
}

func (p *protocol) slotOn(iface mesh.Iface) time.Duration {
	return slotAt(p.env.Links.ControlRate(iface))
}

// owedAck is an ACK that waits for its slot, and learns from the ones before it.
type owedAck struct {
	ack
	candidates hop.List
}

// learn takes in another candidate's ACK of the same transmission, and reports whether
// that shows this node's slot to have come.
func (o *owedAck) learn(self, sender, best mesh.Tag) bool {
	if at := o.candidates.Position(best); at >= 0 && at < o.candidates.Position(o.best) {
		o.best = best
	}
	at := o.candidates.Position(sender)
	return at >= 0 && at+1 >= o.candidates.Position(self)
}

func (p *protocol) oweAck(now mesh.Time, iface mesh.Iface, sender mesh.Tag, d *data, best mesh.Tag) {
	before := time.Duration(d.candidates.Position(p.tag)) * d.slot
	a := ack{Key: d.Key, to: sender, best: best, try: d.try, left: d.slots() - before - d.slot}
	p.owed.Owe(now.Add(before), iface, owedAck{a, d.candidates})
}

// addAcks adds the ACKs whose slots have come.
func (p *protocol) addAcks(now mesh.Time, b *wire.Builder) {
	p.owed.Send(now, b.Iface, func(o owedAck) bool {
		if f := p.flows.Find(o.Flow); f != nil {
			o.backlog = uint8(len(f.Held))
		}
		b.Rate = p.env.Links.ControlRate(b.Iface)
		return b.Room() >= ackSize && b.Add(messageType, wire.UseAck, o.append(b.Scratch()))
	})
}
