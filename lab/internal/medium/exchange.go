package medium

import (
	"slices"
	"time"
)

// exchange is a frame on the air and, for unicast, the ACK after it. Whoever
// senses the frame defers through the ACK's time, as NAV or EIFS would make it.
type exchange struct {
	airtime time.Duration
	held    []Station
	// responder is the station that is sending the ACK, or Nobody.
	responder Station
	// muted is set if the sender was silent as it began.
	muted bool
}

func (m *Medium[P]) transmit(s *station[P]) {
	frame := &s.queue[0]
	s.phase = sending
	s.tries++
	s.exchange = exchange{airtime: frame.Rate.Airtime(frame.Size), held: m.occupy(s, s.exchange.held[:0]), responder: Nobody, muted: s.silent}
	if !s.exchange.muted {
		s.channel.update(m.now)
		s.channel.exchanges++
	}
	m.beginEmission(s)
	m.timers.Set(int(s.id), m.now.Add(s.exchange.airtime))
}

func (m *Medium[P]) beginEmission(s *station[P]) {
	s.overlaps = s.overlaps[:0]
	if s.wired() || s.silent {
		return
	}
	for _, id := range s.channel.emitting {
		s.overlaps = append(s.overlaps, id)
		m.stations[id].overlaps = append(m.stations[id].overlaps, s.id)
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
	a := &m.attempt
	*a = Attempt[P]{Frame: s.queue[0], From: s.id, Try: s.tries, Airtime: s.exchange.airtime, Receivers: a.Receivers[:0]}
	m.propagate(s, a)
	s.stats.record(a.Airtime, a.Collided)
	heard := a.To != Broadcast && len(a.Receivers) > 0
	if a.To == Broadcast || s.wired() {
		m.listener.Aired(m.now, a)
		m.finish(s, heard)
		return
	}
	if heard {
		if a.Repeated = s.delivered; a.Repeated {
			a.Receivers = a.Receivers[:0]
		}
		// The ACK is taken to fill the SIFS before it too, which saves an event.
		responder := &m.stations[a.To]
		s.delivered, s.exchange.responder = true, a.To
		s.exchange.held = m.occupy(responder, s.exchange.held)
		m.beginEmission(responder)
	}
	a.AckTime = AckTime(a.Rate)
	s.phase = awaitingAck
	m.timers.Set(int(s.id), m.now.Add(a.AckTime))
	m.listener.Aired(m.now, a)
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
	s.channel.update(m.now)
	if !s.exchange.muted {
		s.channel.exchanges--
	}
	var frame Frame[P]
	outcome := Outcome{Tries: s.tries, Acked: acked}
	done := !s.flushed && (acked || s.queue[0].To == Broadcast || s.wired() || s.tries >= m.options.Tries)
	if done {
		frame = s.queue[0]
		s.queue, s.tries, s.delivered = slices.Delete(s.queue, 0, 1), 0, false
		if len(s.queue) == 0 {
			s.channel.backlogged--
		}
	}
	if len(s.queue) > 0 {
		s.phy = phyOf(s.queue[0].Rate)
	}
	s.phase, s.flushed = waiting, false
	m.drawBackoff(s)
	for _, id := range s.exchange.held {
		m.release(&m.stations[id])
	}
	if done {
		m.listener.Done(m.now, s.id, frame, outcome)
	}
}
