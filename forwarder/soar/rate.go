package soar

import (
	"slices"
	"time"

	"github.com/soarmesh/soarmesh/forwarder"
	"github.com/soarmesh/soarmesh/forwarder/candidates"
	"github.com/soarmesh/soarmesh/mesh"
)

// lossCost is the channel time that a lost frame wastes beyond its own: the wait for its
// timer, and the ACKs and the claim to the turn that were lost with it.
// Collisions lose up to usualLoss at any rate.
const (
	lossCost  = time.Millisecond
	usualLoss = 0.08
)

// surerRate returns the plan at a slower rate, if that is cheaper once losses are paid for.
// The selectors count airtime alone, and so stray to fast rates that only just pay.
func surerRate(v *forwarder.View, plan candidates.Route) candidates.Route {
	cost := func(rate mesh.Rate) float64 {
		missed := 1.0
		for _, c := range plan.Candidates {
			missed *= 1 - v.Graph.Delivery(v.Self, c.Node, plan.Iface, rate)
		}
		return (float64(forwarder.FrameCost(rate)) + max(0, missed-usualLoss)*float64(lossCost)) / (1 - missed)
	}
	best := plan.Rate
	for _, l := range v.Graph.Out(v.Self) {
		if l.Iface == plan.Iface && l.Rate.Mbps() < plan.Rate.Mbps() && cost(l.Rate) < cost(best) {
			best = l.Rate
		}
	}
	if best != plan.Rate {
		plan.Rate, plan.Candidates = best, slices.Clone(plan.Candidates)
		for i, c := range plan.Candidates {
			plan.Candidates[i].Delivery = v.Graph.Delivery(v.Self, c.Node, plan.Iface, best)
		}
	}
	return plan
}

// nextRate returns the rate of the flow's next frame with packets.
func (f *flowState) nextRate() mesh.Rate {
	tries := 0
	if h := f.firstDue(); h != nil {
		tries = f.triesInFade(h)
	}
	return f.route.chain.After(tries)
}

// triesInFade counts a packet's tries since anything got through at the route's rate.
// A packet that is lost among others that arrive has met a collision, and at a slower
// rate would only meet more.
func (f *flowState) triesInFade(h *held) int {
	if h.tries == 0 || f.gotThrough >= h.since {
		return 0
	}
	return h.triesInFade + 1
}

// acknowledged notes a packet that a better node has taken over.
func (f *flowState) acknowledged(h *held) {
	if h.tries > 0 && !h.inCard {
		f.lengths.count(h, false)
	}
	if h.tries > 0 && !h.inCard && h.rate == f.route.plan.Rate {
		f.gotThrough = max(f.gotThrough, h.since)
	}
}
