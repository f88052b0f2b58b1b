package linkstate

import (
	"cmp"
	"slices"

	"github.com/soarmesh/soarmesh/mesh"
)

const (
	// A copy is worth sending when it is expected to inform enough neighbours. In a
	// crowd airtime is dear and other copies are likely, so more are needed.
	gainPerNode         = 0.012
	leastGain, mostGain = 0.1, 0.5
	// With more than backlog records queued, only copies backlogGain times as good
	// are sent, and repair fills the holes afterwards.
	backlog     = 24
	backlogGain = 3
	// No link is counted on for more than this: collisions are not in its estimate.
	surestDelivery = 0.95
	// In a crowd, a neighbour whose links are still unknown is taken to hear this
	// share of the copies that others send.
	sparseCrowd     = 16
	presumedOverlap = 0.4
)

// lacks returns the chance that n has heard none of the copies so far.
func (e *pending) lacks(now mesh.Time, n *neighbor) float64 {
	asked := slices.Contains(e.requesters, n)
	if !asked && (!e.everyone || n.id == e.key.node() || e.repaired && n.digest == e.digest) {
		return 0
	}
	chance := 1.0
	for _, sender := range e.senders {
		switch sender.node() {
		case n.id:
			return 0
		case n.port.self:
			chance *= 1 - min(n.controlOut(now, sender.rate()), surestDelivery)
		default:
			chance *= 1 - min(n.delivery(sender), surestDelivery)
			if len(n.hears) == 0 && n.port.crowd > sparseCrowd {
				chance *= 1 - presumedOverlap
			}
		}
	}
	return chance
}

// gains returns, for each of the port's rates, how many neighbours one more copy
// would inform. Each is counted against its best link from this neighbourhood,
// so a weak link is left to a better one, but used when it is a bridge.
func (f *flooder) gains(now mesh.Time, e *pending, gains []float64) []float64 {
	gains = gains[:len(f.rates)]
	clear(gains)
	for n := range f.heard() {
		if !n.session.Trusted() || !n.linked() && now.Sub(n.lastHeard) > presumeFor {
			continue
		}
		chance := e.lacks(now, n)
		if chance < leastGain {
			continue
		}
		best := cmp.Or(n.bestNearby, 1)
		if slices.Contains(e.requesters, n) {
			// No one else will answer it, so the link to it is the best there is.
			var guess mesh.Rate
			if guess, best = n.rateTo(now); best == 0 {
				if e.copies == 0 {
					gains[slices.Index(f.rates, guess)]++
				}
				continue
			}
		}
		for i, r := range f.rates {
			gains[i] += chance * min(1, n.controlOut(now, r)/best)
		}
	}
	return gains
}

func (f *flooder) minGain(e *pending) float64 {
	least := min(max(gainPerNode*float64(f.crowd), leastGain), mostGain)
	if f.backlogged() && f.crowd > sparseCrowd && len(e.requesters) == 0 && e.key.node() != f.self {
		return backlogGain * least
	}
	return least
}

func (f *flooder) backlogged() bool { return len(f.queue) > backlog }

func (f *flooder) bestRate(gains []float64, minGain float64) (best int) {
	most := 0.0
	for i, informed := range gains {
		if value := informed / float64(f.airtime(f.rates[i], controlSize)); informed >= minGain && value > most {
			best, most = i, value
		}
	}
	return best
}
