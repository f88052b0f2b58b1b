package slotted

import (
	"time"

	"github.com/soarmesh/soarmesh/forwarder"
	"github.com/soarmesh/soarmesh/forwarder/internal/hop"
	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/ratecontrol"
	"github.com/soarmesh/soarmesh/wire"
)

const (
	// slotGuard keeps neighbouring slots apart. The turnaround delays them all alike.
	slotGuard  = 100 * time.Microsecond
	maxSlot    = 5 * time.Millisecond
	maxAckWait = 100 * time.Millisecond
)

// radio is the timing of one interface.
type radio struct {
	// reserved stands in for the paper's NAV: no data is sent before it.
	reserved mesh.Time
	// lateness is how long after its slot and its turnaround an ACK comes. A card cannot
	// be stopped from sending into the slots, and the ACKs then wait for it.
	lateness ratecontrol.RTT
}

// ackWait returns how long after their slots a route's candidates may still be heard.
func (p *protocol) ackWait(r *route) time.Duration {
	const initial = 5 * time.Millisecond
	var turnaround time.Duration
	for _, c := range r.plan.Candidates {
		turnaround = max(turnaround, hop.Turnaround(p.env, r.plan.Iface, r.view.Graph.Node(c.Node).ID))
	}
	return turnaround + min(p.radios[r.plan.Iface].lateness.Timeout(initial), maxAckWait)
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

func (p *protocol) oweAck(now mesh.Time, from *forwarder.Heard, d *data, best mesh.Tag) {
	before := time.Duration(d.candidates.Position(p.tag)) * d.slot
	a := ack{Key: d.Key, to: from.Sender.Tag(), best: best, try: d.try, left: d.slots() - before - d.slot}
	p.owed.Owe(now.Add(before), from.Iface, from.Sender, owedAck{a, d.candidates})
}

// addAcks adds the ACKs whose slots have come.
func (p *protocol) addAcks(now mesh.Time, b *wire.Builder) {
	p.owed.Send(now, b, p.env.Links.ControlRate(b.Iface), func(o owedAck) bool {
		if f := p.flows.Find(o.Flow); f != nil {
			o.backlog = uint8(len(f.Held))
		}
		return b.Room() >= ackSize && b.Add(messageType, wire.UseAck, o.append(b.Scratch()))
	})
}
