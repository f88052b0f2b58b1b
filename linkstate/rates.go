package linkstate

import (
	"slices"
	"time"

	"github.com/soarmesh/soarmesh/mesh"
)

const (
	// A busy neighbour that is quiet for quietAfter while data flows may have lost the rate.
	quietAfter = 250 * time.Millisecond
	quietUntil = 1200 * time.Millisecond
	// Most such silences are queueing. The price keeps them from running through
	// all the airtime saved up for greetings.
	earlyProbePrice = 4
	// A rate often fails both ways at once, and the news cannot travel at that rate.
	// So control goes at the base rate for this long after one has failed.
	waryFor = 2 * time.Second
	// The control rate keeps this much of each fair neighbour's best delivery.
	controlKeeps = 0.9
	fairDelivery = 0.5
)

// ControlRate returns the fastest rate that every fair neighbour on the
// interface hears about as well as any other.
func (s *State) ControlRate(iface mesh.Iface) mesh.Rate {
	if o := s.port(iface); o != nil {
		return o.controlRate
	}
	return 0
}

// EffectiveRate returns the rate that neighbours hear when the interface is asked
// for one. It differs only where the driver ignores the request.
func (s *State) EffectiveRate(iface mesh.Iface, asked mesh.Rate) mesh.Rate {
	if o := s.port(iface); o != nil {
		return o.effective(asked)
	}
	return asked
}

func (o *port) effective(asked mesh.Rate) mesh.Rate {
	for _, swap := range o.heardAs {
		if swap.asked == asked {
			return swap.actual
		}
	}
	return asked
}

func (s *State) reviewRates(now mesh.Time, o *port) {
	s.reviewSwaps(o)
	if len(o.rates) == 1 {
		return
	}
	o.plausible = 0
	unheard, anyFair := uint64(0), false
	for _, p := range s.peers {
		if p.port != o || !p.linked() {
			continue
		}
		best := 0.0
		for _, r := range o.rates {
			best = max(best, s.out(now, p, r))
		}
		if i := slices.Index(o.rates, p.fastest(s.id)); i >= 0 {
			o.plausible |= 0b1111 << i >> 1 // One slower, itself, and two faster.
		}
		if i := slices.Index(o.rates, p.lostRate); i >= 0 && now.Sub(p.lostAt) < lostMemory {
			o.plausible |= 1 << i
		}
		// A weak neighbour counts too when it has no one better.
		if best >= fairDelivery*p.best && best > 0 {
			anyFair = true
			for i, r := range o.rates {
				if s.controlOut(now, p, r) < controlKeeps*best || o.effective(r) != r {
					unheard |= 1 << i
				}
			}
		}
		s.checkQuiet(now, o, p)
	}
	o.controlRate = o.rates[0]
	for i, r := range o.rates {
		if anyFair && unheard&(1<<i) == 0 && r.Cost(controlSize) < o.controlRate.Cost(controlSize) {
			o.controlRate = r
		}
	}
}

// reviewSwaps believes that a rate is replaced when most of those who hear it
// say so, since a receiver's driver can be wrong too.
func (s *State) reviewSwaps(o *port) {
	o.heardAs = o.heardAs[:0]
	for _, p := range s.peers {
		for _, swap := range p.swaps[o.iface] {
			if o.effective(swap.asked) != swap.asked {
				continue
			}
			votes := 0
			for _, q := range s.peers {
				if q.linked() && slices.Contains(q.swaps[o.iface], swap) {
					votes++
				} else if q.linked() && q.delivery(sourceOf(endpoint{s.id, o.iface}, swap.asked)) > 0 {
					votes--
				}
			}
			if votes > 0 {
				o.heardAs = append(o.heardAs, swap)
			}
		}
	}
}

// checkQuiet probes early when a neighbour that was acknowledging or relaying
// has stopped. The probe's tallies show it what it has missed.
func (s *State) checkQuiet(now mesh.Time, o *port, p *peer) {
	quiet := now.Sub(p.lastTraffic)
	if quiet < quietAfter && now.Sub(o.lastFastData) < quietAfter {
		s.reviewAt = min(s.reviewAt, now.Add(max(quietAfter-quiet, quietAfter/4)))
	}
	if p.lastTraffic == 0 || quiet < quietAfter || quiet > quietUntil || now.Sub(p.checked) < quietAfter {
		return
	}
	if o.lastFastData.Sub(p.lastTraffic) < quietAfter/2 || s.out(now, p, o.dataRate) < fairDelivery || p.bestIn() < fairDelivery {
		return
	}
	if o.greetings.ready(now, o.share(greetShare)) == now {
		o.greetings.spend(earlyProbePrice * o.airtime(o.rates[0], int(o.probeBytes)))
		p.checked = now
		o.schedule(&o.probeAt, now)
	}
}
