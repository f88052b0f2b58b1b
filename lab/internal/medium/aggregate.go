package medium

import (
	"math"
	"slices"
	"time"

	"github.com/soarmesh/soarmesh/mesh"
)

// What a card on a site does with the frames that are marked Aggregate.
const (
	maxSubframes     = 32
	maxAggregateTime = 4 * time.Millisecond
	// blockAckWindow bounds how far a sender runs ahead of a frame that is missing.
	blockAckWindow = 64
	aggregateTries = 10
	// Each so many exchanges without an ACK lower the rate by one, as a retry chain does.
	failuresPerRate = 2
	fastestMCS      = 7
)

// subframeSize adds the delimiter, the FCS and the padding.
func subframeSize(size int) int { return (size + 8 + 3) &^ 3 }

// bestMCS is a rate control that has converged: it knows the link's mean SNR and how
// much it fades, and nothing of the present fade or of collisions.
func (m *Medium[P]) bestMCS(s *station[P], to Station) uint8 {
	if to < 0 {
		return 0
	}
	const perDB = 4
	snr := math.Round(perDB*m.field.mean(s.node, m.stations[to].node)) / perDB
	best, known := m.mcsBySNR[snr]
	if !known {
		most := 0.0
		for index := range uint8(fastestMCS + 1) {
			rate := mesh.MCS(index)
			if goodput := rate.Mbps() * m.field.site.MeanDelivery(snr, rate, referenceSize); goodput > most {
				best, most = index, goodput
			}
		}
		m.mcsBySNR[snr] = best
	}
	return best
}

// aggregate fills the exchange with the first frame and those that can join it.
func (m *Medium[P]) aggregate(s *station[P]) {
	x, first := &s.exchange, s.queue[0]
	x.rate = mesh.MCS(uint8(max(0, int(m.bestMCS(s, first.To))-s.failures/failuresPerRate)))
	room := blockAckWindow
	for _, e := range s.reordering {
		if e.follows(first) {
			room--
		}
	}
	size := 0
	for _, e := range s.queue {
		if e != first && !e.follows(first) {
			continue
		}
		airtime := x.rate.Airtime(size + subframeSize(e.Size))
		if e != first && (len(x.frames) >= min(room, maxSubframes) || airtime > maxAggregateTime) {
			break
		}
		x.frames, x.airtime, size = append(x.frames, e), airtime, size+subframeSize(e.Size)
	}
	if len(x.frames) > 1 {
		x.ackSize = blockAckSize
	}
}

// follows reports whether the receiver must hand e over after an earlier frame.
func (e *entry[P]) follows(earlier *entry[P]) bool {
	return e.Aggregate && earlier.Aggregate && e.To == earlier.To && e.Class == earlier.Class && e.number > earlier.number
}

// reorder takes a frame that its addressee has just heard.
func (s *station[P]) reorder(e *entry[P]) {
	i := len(s.reordering)
	for i > 0 && s.reordering[i-1].number > e.number {
		i--
	}
	e.holds++
	s.reordering = slices.Insert(s.reordering, i, e)
}

// releaseInOrder hands over the frames that no missing one holds back.
func (m *Medium[P]) releaseInOrder(s *station[P]) {
	for i := 0; i < len(s.reordering); {
		e := s.reordering[i]
		if slices.ContainsFunc(s.queue, func(missing *entry[P]) bool { return !missing.delivered && e.follows(missing) }) {
			i++
			continue
		}
		s.reordering = slices.Delete(s.reordering, i, i+1)
		m.receive(e, Reception{Station: e.To, Signal: e.signal})
		m.let(e)
	}
}
