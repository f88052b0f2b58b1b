package morp

import (
	"slices"
	"time"

	"github.com/soarmesh/soarmesh/forwarder"
	"github.com/soarmesh/soarmesh/forwarder/internal/hop"
	"github.com/soarmesh/soarmesh/internal/flow"
	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/wire"
)

const (
	maxAnswers = 256
	// After its own frames, an answer is repeated in freeRides that are sent anyway.
	freeRides = 2
	rideTime  = 50 * time.Millisecond
)

// answer is an ACK or a confirmation that this node owes.
type answer struct {
	kind   kind
	key    flow.Key
	to     mesh.NodeID
	way    hop.Way
	number uint8
	flags  flags
	// left counts the copies to come, of which the last freeRides begin no frame.
	left    int
	expires mesh.Time
	// rode is the frame of the latest copy.
	rode hop.Frame
}

func (p *protocol) owe(from *forwarder.Heard, k kind, m *message, f flags) {
	p.answers = slices.DeleteFunc(p.answers, func(a answer) bool {
		return a.kind == k && a.key == m.key && a.to == from.Sender && a.number == m.number
	})
	if len(p.answers) == maxAnswers {
		p.answers = slices.Delete(p.answers, 0, 1)
	}
	way := p.wayTo(from.Sender, from.Iface)
	n, _ := copies(way.Delivery)
	p.answers = append(p.answers, answer{k, m.key, from.Sender, way, m.number, f, n + freeRides, p.now.Add(lifetime), hop.Frame{}})
}

// stopAck stops repeating an ACK that has been heard.
func (p *protocol) stopAck(by mesh.NodeID, key flow.Key) {
	p.answers = slices.DeleteFunc(p.answers, func(a answer) bool { return a.kind == kindAck && a.key == key && a.to == by })
}

// signalRate returns the rate that suits all signalling that is due on an
// interface, or zero if none is.
func (p *protocol) signalRate(iface mesh.Iface) (rate mesh.Rate) {
	for i := range p.answers {
		if a := &p.answers[i]; a.left > freeRides && a.way.Iface == iface {
			rate = hop.Slower(rate, a.way.Rate)
		}
	}
	for _, e := range p.jobs {
		for i := range e.handoffs {
			if h := &e.handoffs[i]; h.phase == ready && h.way.Iface == iface {
				rate = hop.Slower(rate, h.way.Rate)
			}
		}
	}
	return rate
}

func suits(way hop.Way, b *wire.Builder) bool {
	return way.Iface == b.Iface && b.Rate.Mbps() <= way.Rate.Mbps()
}

// addSignals adds what fits of the signalling that is due, or else of the repeats.
func (p *protocol) addSignals(b *wire.Builder, repeats bool) {
	frame := hop.Building(b)
	for i := range p.answers {
		a := &p.answers[i]
		if (a.left <= freeRides) != repeats || a.rode == frame && a.flags&isRepeat != 0 || !suits(a.way, b) || b.Room() < answerSize {
			continue
		}
		m := message{kind: a.kind, key: a.key, number: a.number, to: a.to.Tag(), flags: a.flags}
		b.Add(messageType, wire.UseAck, m.append(b.Scratch()))
		a.rode, a.flags = frame, a.flags|isRepeat
		if a.left--; a.left == freeRides {
			a.expires = p.now.Add(rideTime)
		}
	}
	if repeats {
		p.answers = slices.DeleteFunc(p.answers, func(a answer) bool { return a.left == 0 })
		return
	}
	for _, e := range p.jobs {
		for i := range e.handoffs {
			if h := &e.handoffs[i]; h.phase == ready && suits(h.way, b) {
				p.addForwarding(b, e, h)
			}
		}
	}
}

func (p *protocol) addForwarding(b *wire.Builder, e *entry, h *handoff) {
	m := &p.out
	m.kind, m.key, m.number, m.forwarder, m.bound = kindForwarding, e.key, h.serial, h.to, m.bound[:0]
	for _, t := range e.targets {
		if t.progress == handed && t.serial == h.serial {
			m.bound = append(m.bound, binding{t.id, t.hops + 1, t.lazy})
		}
	}
	m.silent = p.listSilent(m.silent[:0])
	if b.Room() >= forwardingSize+bindingSize*len(m.bound)+silenceSize*len(m.silent) {
		b.Add(messageType, wire.UseAck, m.append(b.Scratch()))
		h.phase, h.frame = sending, hop.Building(b)
		h.tries++
	}
}

// Piggyback implements forwarder.Multicast.
func (p *protocol) Piggyback(_ mesh.Time, b *wire.Builder) {
	p.addSignals(b, false)
	p.addSignals(b, true)
}
