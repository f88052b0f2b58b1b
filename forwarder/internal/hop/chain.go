package hop

import (
	"math"
	"time"

	"github.com/soarmesh/soarmesh/forwarder"
	"github.com/soarmesh/soarmesh/forwarder/candidates"
	"github.com/soarmesh/soarmesh/linkstate"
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

// RetryChain is a route's rate, and then ever sturdier ones.
type RetryChain struct {
	rates []mesh.Rate
	// firstTries is how often the first is tried in vain before the second is.
	firstTries int
}

// NewRetryChain takes the chance that some candidate hears a frame at the plan's rate.
func NewRetryChain(g *linkstate.Graph, self linkstate.Index, plan candidates.Route, delivery float64) RetryChain {
	c := RetryChain{firstTries: Tries(delivery, fadeChance, 1, math.MaxInt8)}
	for rate := plan.Rate; rate == plan.Rate || forwarder.FrameCost(rate) <= longestFallback; {
		c.rates = append(c.rates, rate)
		var next mesh.Rate
		for _, candidate := range plan.Candidates {
			for _, l := range g.Between(self, candidate.Node) {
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

// After returns the rate of the try that follows so many in vain.
func (c *RetryChain) After(tries int) mesh.Rate {
	return c.rates[min(max(tries-c.firstTries+1, 0), len(c.rates)-1)]
}
