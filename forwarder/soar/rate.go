package soar

import (
	"math"
	"time"

	"github.com/soarmesh/soarmesh/forwarder"
	"github.com/soarmesh/soarmesh/forwarder/candidates"
	"github.com/soarmesh/soarmesh/forwarder/internal/hop"
	"github.com/soarmesh/soarmesh/mesh"
)

// Link state gives each rate's delivery in the long run, and a fade is over before it
// could tell of one. So the sender rides a fade out by itself, as a card's retry chain does.

const (
	// A run of losses is taken for a fade once it has this little chance otherwise.
	fadeChance = 0.01
	// Each rate of a chain needs at least chainStep less signal than the last.
	chainStep mesh.DB = 2
	// A frame longer than this meets more hidden terminals than its rate is worth.
	longestFallback = 3 * time.Millisecond
)

// retryChain is a route's rate, and then ever sturdier ones.
type retryChain struct {
	rates []mesh.Rate
	// firstTries is how often the first is tried in vain before the second is.
	firstTries int
}

// newRetryChain takes the chance that some candidate hears a frame at the plan's rate.
func newRetryChain(v *forwarder.View, plan candidates.Route, delivery float64) retryChain {
	c := retryChain{firstTries: hop.Tries(delivery, fadeChance, 1, math.MaxInt8)}
	for rate := plan.Rate; rate == plan.Rate || forwarder.FrameCost(rate) <= longestFallback; {
		c.rates = append(c.rates, rate)
		var next mesh.Rate
		for _, candidate := range plan.Candidates {
			for _, l := range v.Graph.Between(v.Self, candidate.Node) {
				if l.Iface == plan.Iface && l.Rate.Margin() <= rate.Margin()-chainStep && l.Rate.Mbps() > next.Mbps() {
					next = l.Rate
				}
			}
		}
		if rate = next; rate == 0 {
			break
		}
	}
	return c
}

// nextRate returns the rate of the flow's next frame with packets.
func (f *flowState) nextRate() mesh.Rate {
	c, step := &f.route.chain, 0
	if h := f.firstDue(); h != nil {
		step = f.triesInFade(h) - c.firstTries + 1
	}
	return c.rates[min(max(step, 0), len(c.rates)-1)]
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
	if h.tries > 0 && !h.inCard && h.rate == f.route.plan.Rate {
		f.gotThrough = max(f.gotThrough, h.since)
	}
}
