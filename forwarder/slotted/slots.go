package slotted

import (
	"slices"
	"time"

	"github.com/soarmesh/soarmesh/forwarder/internal/hop"
	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/ratecontrol"
	"github.com/soarmesh/soarmesh/wire"
)

const (
	// slotGuard is the time for a node to read a frame and write its answer.
	slotGuard   = 100 * time.Microsecond
	maxSlot     = 5 * time.Millisecond
	maxPatience = 100 * time.Millisecond
	maxOwed     = 64
)

// radio is the timing of one interface.
type radio struct {
	// reserved stands in for the paper's NAV: no data is sent before it.
	reserved mesh.Time
	// lateness is how long after its slot an ACK comes. A card cannot be stopped
	// from sending into the slots, and the ACKs then wait for it.
	lateness ratecontrol.RTT
}

func (r *radio) patience() time.Duration {
	const initial = 5 * time.Millisecond
	return min(slotGuard+r.lateness.Timeout(initial), maxPatience)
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
	iface      mesh.Iface
	due        mesh.Time
}

// learn takes in another candidate's ACK of the same transmission.
func (o *owedAck) learn(now mesh.Time, self, sender, best mesh.Tag) {
	if at := o.candidates.Position(best); at >= 0 && at < o.candidates.Position(o.best) {
		o.best = best
	}
	if at := o.candidates.Position(sender); at >= 0 && at+1 >= o.candidates.Position(self) {
		o.due = min(o.due, now)
	}
}

func (p *protocol) oweAck(now mesh.Time, iface mesh.Iface, sender mesh.Tag, d *data, best mesh.Tag) {
	if len(p.owed) == maxOwed {
		return
	}
	before := time.Duration(d.candidates.Position(p.tag)) * d.slot
	p.owed = append(p.owed, owedAck{
		ack:        ack{Key: d.Key, to: sender, best: best, try: d.try, left: d.slots() - before - d.slot},
		candidates: d.candidates, iface: iface, due: now.Add(before),
	})
}

// addAcks adds the ACKs whose slots have come.
func (p *protocol) addAcks(now mesh.Time, b *wire.Builder) {
	p.owed = slices.DeleteFunc(p.owed, func(o owedAck) bool {
		if o.iface != b.Iface || o.due > now || b.Room() < ackSize {
			return false
		}
		if f := p.flows.Find(o.Flow); f != nil {
			o.backlog = uint8(len(f.Held))
		}
		b.Rate = p.env.Links.ControlRate(b.Iface)
		return b.Add(messageType, wire.UseAck, o.append(b.Scratch()))
	})
}

// expireAcks drops the ACKs of an interface that has stopped sending.
func (p *protocol) expireAcks(now mesh.Time) {
	p.owed = slices.DeleteFunc(p.owed, func(o owedAck) bool { return now.Sub(o.due) > maxPatience })
}
