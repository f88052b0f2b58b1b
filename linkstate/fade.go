package linkstate

import (
	"time"

	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/wire"
)

// A run of losses at one rate is either a fade, which ends by itself, or the end of
// that rate. A link's past tells which: its signal has strayed, or such runs have ended.

// Even on a steady link, a run as short as minFade may be one burst of collisions.
const minFade, maxFade = 200 * time.Millisecond, 2 * time.Second

// fade returns how long a run of losses may last, and yet end by itself.
func (n *neighbor) fade() time.Duration {
	const fadeMargin = 3
	if n.meter.fades() {
		return maxFade
	}
	return min(max(minFade, fadeMargin*n.longestFade), maxFade)
}

// report takes a rate's tally from a probe that came at another.
func (n *neighbor) report(now mesh.Time, asked mesh.Rate, tally wire.Tally, counter wire.Counter) {
	fade, e := n.fade(), n.estimate(asked)
	if fade == maxFade && knownRates[asked] {
		// The first frames heard at a rate may all be one lucky moment, so the losses before them count.
		e = n.findOrAdd(asked)
		e.hits = max(e.hits, minHits)
	}
	if e == nil || e.based && counter <= e.counter {
		return
	}
	if e.advance(tally, 0, counter); e.failed(now, fade, n.tolerance()) {
		n.rateFailed(now, e)
	}
}

// rateFailed withdraws a rate until it is heard again. The rates not heard since may
// have gone with it, and trying them one by one would take seconds.
func (n *neighbor) rateFailed(now mesh.Time, failed *estimate) {
	if failed.advertised.delivery() >= fairDelivery {
		n.baseRateUntil = now.Add(baseRateFor)
	}
	if failed.advertised > 0 {
		n.port.reviewSoon(now)
	}
	if n.fade() == maxFade {
		failed.withheld = true
		return
	}
	for i := range n.estimates {
		e := &n.estimates[i]
		if failed.advertised > 0 && e.lastHit <= failed.lastHit.Add(minFade/2) && e.asked != n.probeRate {
			e.withheld = true
		}
	}
	failed.forget()
}
