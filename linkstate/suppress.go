package linkstate

import (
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

// lacks returns the chance that p has heard none of the copies so far.
func (s *State) lacks(now mesh.Time, p *peer, e *pending) float64 {
	asked := slices.Contains(e.askers, p)
	if !asked && (!e.everyone || p.id == e.key.node() || e.repaired && p.digest == e.inStep) {
		return 0
	}
	chance := 1.0
	for _, sender := range e.senders {
		switch sender.node() {
		case p.id:
			return 0
		case s.id:
			chance *= 1 - min(s.controlOut(now, p, sender.rate()), surestDelivery)
		default:
			chance *= 1 - min(p.delivery(sender), surestDelivery)
			if len(p.hears) == 0 && p.port.crowd > sparseCrowd {
				chance *= 1 - presumedOverlap
			}
		}
	}
	return chance
}

// gains returns, for each of the port's rates, how many neighbours one more copy
// would inform. Each is counted against its best link from this neighbourhood,
// so a weak link is left to a better one, but used when it is a bridge.
func (s *State) gains(now mesh.Time, o *port, e *pending, gains []float64) []float64 {
	gains = gains[:len(o.rates)]
	clear(gains)
	for _, p := range s.peers {
		if p.port != o || !p.trusted || !p.linked() && now.Sub(p.lastHeard) > presumeFor {
			continue
		}
		chance := s.lacks(now, p, e)
		if chance < leastGain {
			continue
		}
		best := p.bestNearby
		if best == 0 {
			best = 1
		}
		if slices.Contains(e.askers, p) {
			// No one else will answer it, so the link to it is the best there is.
			var guess mesh.Rate
			if guess, best = s.rateTo(now, p); best == 0 {
				if e.copies == 0 {
					gains[slices.Index(o.rates, guess)]++
				}
				continue
			}
		}
		for i, r := range o.rates {
			gains[i] += chance * min(1, s.controlOut(now, p, r)/best)
		}
	}
	return gains
}

func (s *State) minGain(o *port, e *pending) float64 {
	least := min(max(gainPerNode*float64(o.crowd), leastGain), mostGain)
	if o.backlogged() && o.crowd > sparseCrowd && len(e.askers) == 0 && e.key.node() != s.id {
		return backlogGain * least
	}
	return least
}

func (o *port) backlogged() bool { return len(o.queue) > backlog }

func (o *port) bestRate(gains []float64, minGain float64) (best int) {
	most := 0.0
	for i, informed := range gains {
		if value := informed / float64(o.airtime(o.rates[i], controlSize)); informed >= minGain && value > most {
			best, most = i, value
		}
	}
	return best
}
