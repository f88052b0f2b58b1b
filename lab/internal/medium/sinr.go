package medium

import (
	"math"

	"github.com/soarmesh/soarmesh/lab/internal/topology"
	"github.com/soarmesh/soarmesh/mesh"
)

// span is a stretch of time on the air.
type span struct{ start, end mesh.Time }

func (a span) meets(b span) bool { return a.start < b.end && b.start < a.end }

// overlap is another station's emission during one's own.
type overlap struct {
	from Station
	span
}

// propagateOnSite decides by SINR who hears the frame that filled a part of the emission.
func (m *Medium[P]) propagateOnSite(s *station[P], a *Attempt[P], part span) (expected, ruined float64) {
	// Without the preamble no frame of an aggregate can be read.
	preamble := span{s.emission.start, s.emission.start.Add(a.Rate.Airtime(0))}
	for i := range m.stations {
		to := &m.stations[i]
		if to == s || to.silent || a.To != Broadcast && a.To != to.id {
			continue
		}
		snr := m.field.snr(s.node, to.node)
		alone := topology.DeliveryAt(snr, a.Rate, a.Size)
		delivery := alone
		if alone > 0 && len(s.overlaps) > 0 {
			delivery = topology.DeliveryAt(snr-m.noiseRise(s, to, part), a.Rate, a.Size)
			if part.start > preamble.start {
				delivery *= topology.DeliveryAt(snr-m.noiseRise(s, to, preamble), mesh.Rate6, ackSize)
			}
		}
		expected, ruined = expected+alone, ruined+alone-delivery
		if m.chance(delivery) {
			a.Receivers = append(a.Receivers, Reception{Station: to.id, Signal: topology.NoiseFloor + snr})
		}
	}
	return expected, ruined
}

// ackArrivesOnSite does not advance the fading, so an ACK meets that of its frame.
func (m *Medium[P]) ackArrivesOnSite(responder, sender *station[P]) bool {
	sinr := m.field.snr(responder.node, sender.node) - m.noiseRise(responder, sender, responder.emission)
	return m.chance(topology.DeliveryAt(sinr, ackRate(sender.exchange.rate), sender.exchange.ackSize))
}

// noiseRise returns by how many dB others raise a receiver's noise, at the worst
// moment of a part of the emission of s. A station that is sending hears nothing.
func (m *Medium[P]) noiseRise(s, to *station[P], part span) float64 {
	peak := 0.0
	for _, first := range s.overlaps {
		if !first.meets(part) {
			continue
		}
		if first.from == to.id {
			return math.Inf(1)
		}
		moment, power := max(first.start, part.start), 0.0
		for _, o := range s.overlaps {
			if o.start <= moment && moment < o.end && o.from != to.id {
				power += math.Exp(m.field.snr(m.stations[o.from].node, to.node) * math.Ln10 / 10)
			}
		}
		peak = max(peak, power)
	}
	return 10 * math.Log10(1+peak)
}

func (m *Medium[P]) chance(p float64) bool { return p == 1 || p > 0 && m.rng.Float64() < p }
