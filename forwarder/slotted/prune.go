package slotted

import (
	"math"

	"github.com/soarmesh/soarmesh/forwarder"
	"github.com/soarmesh/soarmesh/forwarder/candidates"
)

// copyFrames is how far a copy gets before it meets a node that has seen the packet.
const copyFrames = 1.5

// pricing prices a list in microseconds, with what selectors leave out: each candidate's
// slot, the tries that lost ACKs cause, and the copies that they leave.
type pricing struct {
	view        *forwarder.View
	frame, slot float64
}

func (h *pricing) cost(listed []candidates.Candidate) float64 {
	g := h.view.Graph
	onward, missed, unanswered := 0.0, 1.0, 1.0
	for i, c := range listed {
		unaware := 1.0
		for _, better := range listed[:i] {
			unaware *= 1 - better.Delivery*g.BestDelivery(better.Node, c.Node)
		}
		rest := h.view.Table.Routes[c.Node].Cost
		if math.IsInf(rest, 0) {
			return rest
		}
		onward += c.Delivery * (missed*rest*(1+h.slot/h.frame) + (unaware-missed)*min(rest, copyFrames*h.frame))
		missed *= 1 - c.Delivery
		unanswered *= 1 - c.Delivery*g.BestDelivery(c.Node, h.view.Self)
	}
	return (h.frame+float64(len(listed))*h.slot)/(1-unanswered) + onward/(1-missed)
}
