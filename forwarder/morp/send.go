package morp

import (
	"github.com/soarmesh/soarmesh/forwarder"
	"github.com/soarmesh/soarmesh/forwarder/internal/hop"
	"github.com/soarmesh/soarmesh/internal/flow"
	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/wire"
)

const (
	// A source works on window packets of a stream at once.
	window = 12
	// A forwarder with more than busyJobs packets of a stream waiting asks for a
	// pause, of pauseFrames full frames.
	busyJobs    = 3
	pauseFrames = 8
	// dataInCard leaves the rest of the card to signalling and to other protocols.
	dataInCard = 1
)

// begun is a frame that this protocol began.
type begun struct {
	frame hop.Frame
	data  bool
}

// load counts a stream's urgent jobs: all, those that wait for a transmission or
// its ACKs, and those never sent.
type load struct{ jobs, waiting, unsent int }

func (p *protocol) load(s *stream) (l load) {
	for _, e := range p.jobs {
		if e.stream == s && e.urgent() {
			if l.jobs++; e.phase != idle {
				l.waiting++
			}
			if e.tries == 0 {
				l.unsent++
			}
		}
	}
	return l
}

// Fill implements forwarder.Multicast. While a frame of signalling is in the card,
// more gathers to share the next.
func (p *protocol) Fill(_ mesh.Time, b *wire.Builder) {
	signals, data := 0, 0
	for _, f := range p.inCard {
		if f.frame.Iface == b.Iface && f.data {
			data++
		} else if f.frame.Iface == b.Iface {
			signals++
		}
	}
	if rate := p.signalRate(b.Iface); rate != 0 && signals == 0 {
		b.Rate = rate
		p.addSignals(b, false)
	}
	for data < dataInCard && p.now >= p.quiet[b.Iface] && (p.addNext(b, true) || p.addNext(b, false)) {
	}
	p.retire()
	if !b.Empty() {
		p.inCard = append(p.inCard, begun{hop.Building(b), b.Packets() > 0})
	}
}

// addNext adds the packet of the first urgent job, or lazy one, that suits the frame.
func (p *protocol) addNext(b *wire.Builder, urgent bool) bool {
	if urgent {
		p.admit()
	}
	for _, e := range p.jobs {
		if e.phase != ready || e.urgent() != urgent || e.tries == 0 && p.now < e.stream.paused {
			continue
		}
		if b.Room() < dataSize+len(e.packet.Data) {
			return false
		}
		if p.addData(b, e) {
			return true
		}
	}
	return false
}

// admit makes a job of the next packet of each of the host's streams that has room.
func (p *protocol) admit() {
	for _, s := range p.Active() {
		for s.Queued() > 0 && len(p.jobs) < maxJobs/2+streamJobs {
			if l := p.load(s); l.unsent > 0 || l.jobs >= window {
				break
			}
			packet := s.Pop(p.now, p.env.MTU)
			if packet == nil {
				break
			}
			p.take(p.keep(s, s.Key(s.Number()), packet), p.bind(s.Members))
		}
	}
}

// bind returns a source's Bind-Destinations.
func (p *protocol) bind(members []mesh.NodeID) []binding {
	bound, costs := make([]binding, len(members)), make([]float64, len(members))
	for i, id := range members {
		bound[i].id = id
		if r := p.routeIn(&p.whole, id); r != nil {
			costs[i] = r.cost
		}
	}
	limit := flow.LazyAbove(costs)
	for i := range bound {
		bound[i].lazy = costs[i] > limit
	}
	return bound
}

// review brings a job's routes up to date, gives up the destinations that have had
// their tries, and returns the one to serve next, or nil.
func (p *protocol) review(e *entry) (lead *target) {
	p.liveness.Refresh(p.now)
	var lost [2]bool
	for i := range e.targets {
		if t := &e.targets[i]; t.progress == pending && t.tries >= p.plan(t) {
			t.progress, lost[min(t.tries, 1)] = done, true
		}
	}
	if lost[1] {
		e.stream.Drop(forwarder.DropRetries, 1)
	} else if lost[0] {
		e.stream.Drop(forwarder.DropNoRoute, 1)
	}
	// An ACK that was overheard may spare this node the transmission.
	p.decide(e)
	for i := range e.targets {
		t := &e.targets[i]
		if t.progress == pending && (lead == nil || lead.lazy && !t.lazy || lead.lazy == t.lazy && t.tries < lead.tries) {
			lead = t
		}
	}
	return lead
}

// addData tries a job's packet on all the destinations that can share a frame
// with the one whose turn it is.
func (p *protocol) addData(b *wire.Builder, e *entry) bool {
	lead := p.review(e)
	if lead == nil || lead.route.iface != b.Iface {
		return false
	}
	rate := lead.rate()
	for _, t := range e.targets {
		if t.progress == pending && t.lazy == lead.lazy && t.route.iface == b.Iface {
			rate = hop.Slower(rate, t.rate())
		}
	}
	places := min(maxListed, (b.Room()-dataSize-len(e.packet.Data))/2)
	if !b.Empty() && (b.Rate != rate || places < maxListed/2) {
		return false
	}
	b.Rate, e.listed = rate, e.listed[:0]
	p.ask(e, lead, places)
	for i := range e.targets {
		if t := &e.targets[i]; t != lead {
			if t.asked = false; t.progress == pending && t.route.iface == b.Iface && t.rate().Mbps() >= rate.Mbps() {
				p.ask(e, t, places)
			}
		}
	}
	p.transmit(b, e)
	return true
}

func (t *target) rate() mesh.Rate { return t.route.rates.After(t.tries) }

// ask lists a target's candidates, if there are places for them.
func (p *protocol) ask(e *entry, t *target, places int) {
	set := t.route.small
	if t.tries > 0 {
		set = t.route.large
	}
	if listed := union(e.listed, set); len(listed) <= places {
		e.listed, t.asked = listed, true
		t.tries++
	}
}

func (p *protocol) transmit(b *wire.Builder, e *entry) {
	again := e.tries > 0
	if !again && e.stream.Source != p.env.ID {
		p.env.Node.Relaying(e.packet.Data)
	}
	e.tries = max(e.tries+1, 1)
	e.phase, e.frame, e.gather, e.turnaround = sending, hop.Building(b), 0, 0

	m := &p.out
	m.kind, m.key, m.number, m.source, m.listed, m.packet = kindData, e.key, e.tries, e.stream.Source, m.listed[:0], e.packet.Data
	ack := hop.Slower(p.options.SignalRate, b.Rate).Cost(signalFrame)
	for _, c := range e.listed {
		m.listed, e.gather = append(m.listed, c.id.Tag()), e.gather+ack
		e.turnaround = max(e.turnaround, hop.Turnaround(p.env, b.Iface, c.id))
	}
	b.Add(messageType, wire.UseHeader, m.append(b.Scratch()))
	e.stream.Carried(b, m.packet, again)
}
