package medium

import (
	"slices"
	"time"

	"github.com/soarmesh/soarmesh/mesh"
)

// exchange is a frame or an aggregate on the air and, for unicast, the ACK after it.
// Whoever senses it defers through the ACK's time, as NAV or EIFS would make it.
type exchange[P any] struct {
	frames  []*entry[P]
	rate    mesh.Rate
	airtime time.Duration
	ackSize int
	held    []Station
	// responder is the station that is sending the ACK, or Nobody.
	responder Station
	// muted is set if the sender was silent as it began.
	muted bool
}

func (m *Medium[P]) transmit(s *station[P]) {
	if m.field != nil {
		m.field.advance(m.now)
	}
	x, first := &s.exchange, s.queue[0]
	s.phase = sending
	*x = exchange[P]{frames: x.frames[:0], ackSize: ackSize, held: m.occupy(s, x.held[:0]), responder: Nobody, muted: s.silent}
	if first.Aggregate {
		m.aggregate(s)
	} else {
		x.frames, x.rate, x.airtime = append(x.frames, first), first.Rate, first.Rate.Airtime(first.Size)
	}
	for _, e := range x.frames {
		e.Rate = x.rate
		e.tries++
		e.holds++
	}
	if !x.muted {
		s.channel.update(m.now)
		s.channel.exchanges++
	}
	m.beginEmission(s, x.airtime)
	m.setTimer(airTimer, s, s.emission.end)
}

func (m *Medium[P]) beginEmission(s *station[P], airtime time.Duration) {
	s.overlaps, s.emission = s.overlaps[:0], span{m.now, m.now.Add(airtime)}
	if s.wired() || s.silent {
		return
	}
	for _, id := range s.channel.emitting {
		other := &m.stations[id]
		s.overlaps, other.overlaps = append(s.overlaps, overlap{id, other.emission}), append(other.overlaps, overlap{s.id, s.emission})
	}
	s.channel.emitting = append(s.channel.emitting, s.id)
}

func (s *station[P]) endEmission() {
	if i := slices.Index(s.channel.emitting, s.id); i >= 0 {
		s.channel.emitting = slices.Delete(s.channel.emitting, i, i+1)
	}
}

func (m *Medium[P]) endFrame(s *station[P]) {
	s.endEmission()
	if s.flushed {
		m.finish(s, false)
		return
	}
	x := &s.exchange
	to, ackTime := x.frames[0].To, time.Duration(0)
	if to != Broadcast {
		ackTime = ackTimeOf(x.rate, x.ackSize)
	}
	heard, size, part := false, 0, span{end: s.emission.start}
	for i, e := range x.frames {
		size += subframeSize(e.Size)
		part = span{part.end, min(s.emission.end, s.emission.start.Add(x.rate.Airtime(size)))}
		a := &m.attempt
		*a = Attempt[P]{Frame: e.Frame, From: s.id, Try: e.tries, Airtime: part.end.Sub(part.start), Receivers: a.Receivers[:0]}
		if i == len(x.frames)-1 {
			a.AckTime = ackTime
		}
		m.propagate(s, a, part)
		heard = heard || to != Broadcast && len(a.Receivers) > 0
		m.aired(s, e, a)
	}
	m.releaseInOrder(s)
	if to == Broadcast || s.wired() {
		m.finish(s, heard)
		return
	}
	// A station that senses too little of the frame may have begun one of its own.
	if heard && m.stations[to].phase != sending && !slices.Contains(s.channel.emitting, to) {
		// The ACK is taken to fill the SIFS before it too, which saves an event.
		x.responder, x.held = to, m.occupy(&m.stations[to], x.held)
		m.beginEmission(&m.stations[to], ackTime)
	}
	s.phase = awaitingAck
	m.setTimer(airTimer, s, m.now.Add(ackTime))
}

// aired reports one frame of an exchange, and passes it to those who heard it.
func (m *Medium[P]) aired(s *station[P], e *entry[P], a *Attempt[P]) {
	s.stats.record(a.Airtime, a.Collided)
	if a.To != Broadcast && len(a.Receivers) > 0 {
		e.signal = a.Receivers[0].Signal
		if a.Repeated, e.delivered = e.delivered, true; a.Repeated {
			a.Receivers = a.Receivers[:0]
		}
	}
	m.listener.Aired(m.now, a)
	for _, r := range a.Receivers {
		if e.Aggregate {
			s.reorder(e)
		} else {
			m.receive(e, r)
		}
	}
}

func (m *Medium[P]) endAck(s *station[P]) {
	acked := false
	if s.exchange.responder != Nobody {
		responder := &m.stations[s.exchange.responder]
		responder.endEmission()
		acked = m.options.LosslessAcks || m.ackArrives(responder, s)
	}
	m.finish(s, acked)
}

// finish ends an exchange. The sender always backs off, with or without a frame.
func (m *Medium[P]) finish(s *station[P], acked bool) {
	x, c := &s.exchange, s.channel
	c.update(m.now)
	if !x.muted {
		c.exchanges--
	}
	s.failures++
	done := m.done[:0]
	for _, e := range x.frames {
		e.acked = acked && e.delivered
		if !s.flushed && (e.acked || e.To == Broadcast || s.wired() || e.tries >= m.triesOf(e)) {
			done, s.queue = append(done, e), slices.DeleteFunc(s.queue, func(queued *entry[P]) bool { return queued == e })
		}
	}
	if acked || s.flushed || len(done) > 0 {
		s.failures = 0
	}
	if len(s.queue) > 0 {
		s.phy = phyOf(s.queue[0].Rate)
	} else if len(done) > 0 {
		c.backlogged--
	}
	s.phase, s.flushed, m.done = waiting, false, done
	m.drawBackoff(s)
	for _, id := range x.held {
		m.release(&m.stations[id])
	}
	m.admitOthers(c)
	m.releaseInOrder(s)
	for _, e := range done {
		m.leftCard(s, e)
	}
	for _, e := range x.frames {
		m.let(e)
	}
	m.feedCard(s)
}

func (m *Medium[P]) triesOf(e *entry[P]) int {
	if e.Aggregate {
		return aggregateTries
	}
	return m.options.Tries
}
