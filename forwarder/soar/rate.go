package soar

import (
	"cmp"
	"slices"
	"time"

	"github.com/soarmesh/soarmesh/forwarder"
	"github.com/soarmesh/soarmesh/forwarder/candidates"
	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/wire"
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
func (f *flowState) nextRate() choice {
	tries := 0
	if h := f.firstDue(); h != nil {
		tries = f.triesInFade(h)
	}
	if len(f.route.rates) > 0 {
		if c := f.bySignal(f.nextErrand(tries)); c.chance > 0 {
			return c
		}
	}
	return choice{rate: f.route.chain.After(tries)}
}

// setRate gives a frame the flow's next rate.
func (f *flowState) setRate(b *wire.Builder) *wire.Builder {
	next := f.nextRate()
	b.Rate, b.Uncounted = next.rate, next.chance > 0
	return b
}

// lastRate returns the rate that signals last gave the flow, or else its route's.
func (f *flowState) lastRate() mesh.Rate { return cmp.Or(f.choice.rate, f.route.plan.Rate) }

// outcome takes the fate of a packet's latest try.
func (f *flowState) outcome(h *held, heard bool) {
	f.lengths.count(h, !heard)
	if h.chance > 0 {
		f.node.models[h.frame.Iface].Learn(h.rate, float64(h.chance), heard)
	}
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
	if h.tries == 0 {
		return
	}
	if f.wave.taken += len(h.packet.Data); h.inCard {
		return
	}
	if f.outcome(h, true); h.rate == f.route.plan.Rate || h.chance > 0 {
		f.gotThrough = max(f.gotThrough, h.since)
	}
}
