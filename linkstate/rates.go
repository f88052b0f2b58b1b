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
	// all the airtime saved up for handshakes.
	earlyProbePrice = 4
	// A rate often fails both ways at once, and the news cannot travel at that rate.
	// So control goes at the base rate for this long after one has failed.
	baseRateFor = 2 * time.Second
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

func (o *port) reviewRates(now mesh.Time) {
	o.reviewSwaps()
	if len(o.rates) == 1 {
		return
	}
	o.sampler.plausible, o.sampler.lossy = 0, 0
	unheard, anyFair := uint64(0), false
	for n := range o.heard() {
		if !n.linked() {
			continue
		}
		best := 0.0
		for i, r := range o.rates {
			out := n.out(now, r)
			if best = max(best, out); out > 0 && out < lossyDelivery {
				o.sampler.lossy |= 1 << i
			}
		}
		if i := slices.Index(o.rates, n.fastest()); i >= 0 {
			o.sampler.plausible |= 0b1111 << i >> 1 // One slower, itself, and two faster.
		}
		if i := slices.Index(o.rates, n.lostRate); i >= 0 && now.Sub(n.lostAt) < lostMemory {
			o.sampler.plausible |= 1 << i
		}
		// A weak neighbour counts too when it has no one better.
		if best >= fairDelivery*n.best && best > 0 {
			anyFair = true
			for i, r := range o.rates {
				if n.controlOut(now, r) < controlKeeps*best || o.effective(r) != r {
					unheard |= 1 << i
				}
			}
		}
		o.checkQuiet(now, n)
	}
	o.controlRate = o.rates[0]
	for i, r := range o.rates {
		if anyFair && unheard&(1<<i) == 0 && r.Cost(controlSize) < o.controlRate.Cost(controlSize) {
			o.controlRate = r
		}
	}
}

// reviewSwaps accepts that a rate is replaced when most of those who hear it
// say so, since a receiver's driver can be wrong too.
func (o *port) reviewSwaps() {
	o.heardAs = o.heardAs[:0]
	for _, n := range o.neighbors.all {
		for _, swap := range n.swaps[o.iface] {
			if o.effective(swap.asked) != swap.asked {
				continue
			}
			votes := 0
			for _, q := range o.neighbors.all {
				if q.linked() && slices.Contains(q.swaps[o.iface], swap) {
					votes++
				} else if q.linked() && q.delivery(sourceOf(o.endpoint(), swap.asked)) > 0 {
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
func (o *port) checkQuiet(now mesh.Time, n *neighbor) {
	quiet := now.Sub(n.lastTraffic)
	if quiet < quietAfter && now.Sub(o.sampler.lastFastData) < quietAfter {
		o.reviewAt = min(o.reviewAt, now.Add(max(quietAfter-quiet, quietAfter/4)))
	}
	if n.lastTraffic == 0 || quiet < quietAfter || quiet > quietUntil || now.Sub(n.checked) < quietAfter {
		return
	}
	if o.sampler.lastFastData.Sub(n.lastTraffic) < quietAfter/2 || n.out(now, o.sampler.dataRate) < fairDelivery || n.bestIn() < fairDelivery {
		return
	}
	if o.handshakes.ready(now, o.share(handshakeShare)) == now {
		o.handshakes.spend(earlyProbePrice * o.airtime(o.rates[0], int(o.prober.probeBytes)))
		n.checked = now
		o.schedule(&o.prober.at, now)
	}
}
