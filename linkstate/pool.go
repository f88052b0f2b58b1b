package linkstate

import (
	"math"

	"github.com/soarmesh/soarmesh/mesh"
)

// A link has few frames at most of its rates, but the rates are in order: each needs
// some decibels more than the last. So what one rate delivers also says something of
// the others, and the less the further they are apart.

const (
	// A link's odds of delivery change by a factor of e in about this many dB.
	oddsSlope = 1.7
	// What another rate shows is worth at most otherRateFrames, and one frame from reach away.
	otherRateFrames         = 20
	reach           mesh.DB = 8
	// Short frames say little about long ones, and are worth at most shortFrames.
	shortFrames = 10
	// What was measured at another signal is worth shiftedFrames.
	shiftedFrames = 3
)

// oddsFactors is indexed by twice reach plus the dB more that a rate needs.
var oddsFactors = func() (factors [4*reach + 1]float64) {
	for i := range factors {
		factors[i] = math.Exp(float64(2*reach-mesh.DB(i)) / oddsSlope)
	}
	return factors
}()

// pool sets each estimate's pooled delivery: the mean of what the link's rates predict
// for it with a signal that is so much stronger, each weighed by the inverse of its variance.
func pool(estimates []estimate, stronger mesh.DB) {
	for i := range estimates {
		estimates[i].pooled, estimates[i].pooledFrames = 0, 0
	}
	for i := range estimates {
		if estimates[i].measured() {
			estimates[i].lend(estimates, stronger)
		}
	}
	for i := range estimates {
		e := &estimates[i]
		if !e.measured() {
			e.pooled, e.pooledFrames = 0, e.long.frames
			continue
		}
		p, n := e.pooled/e.pooledFrames, max(e.pooledFrames, e.long.frames)
		if e.pooled, e.pooledFrames = p, n; n < sureFrames {
			e.pooled = max(p*n/(n+1), min(p, e.former))
		}
	}
}

// shift carries the estimates over to a signal that has changed for good.
func shift(estimates []estimate, stronger mesh.DB) {
	pool(estimates, stronger)
	for i := range estimates {
		e := &estimates[i]
		if e.long.limit(shiftedFrames); e.pooled > 0 {
			e.long.heard, e.former = e.pooled*e.long.sent, e.pooled
		}
		e.short, e.calm, e.nextCalm, e.shifted = sample{}, 0, 0, true
	}
}

// lend adds the estimate's prediction to every measured rate, its own included.
func (e *estimate) lend(estimates []estimate, stronger mesh.DB) {
	p, frames := e.uncongested(), e.long.frames
	shortfall := max(0, 1-e.meanWeight()/float64(weight(dataSize)))
	variance := 1/frames + shortfall*shortfall/shortFrames
	// Frames that all arrived, or all did not, leave the odds open.
	odds := (p*frames + 0.5) / ((1-p)*frames + 0.5)
	margin, unshifted := e.actual.Margin()+stronger, odds/(1+odds)
	for i := range estimates {
		to, predicted := &estimates[i], p
		if !to.measured() {
			continue
		}
		var worth float64
		if to == e && stronger == 0 {
			worth = 1 / variance
		} else {
			apart := min(max(to.actual.Margin()-margin, -2*reach), 2*reach)
			shifted := odds * oddsFactors[2*reach+apart]
			predicted = clamp(p + shifted/(1+shifted) - unshifted)
			if p == 1 && stronger == 0 {
				predicted = max(predicted, to.own()) // A rate that loses nothing is no reason to doubt another.
			}
			distance := float64(apart*apart) / float64(reach*reach)
			if apart > 0 {
				// Whatever the slope, a rate that is mostly lost rules out those above it.
				distance *= clamp(4 * p * p)
			}
			worth = 1 / (variance + 1.0/otherRateFrames + distance)
			// A rate that nearly always or never arrives only bounds one that may.
			worth *= clamp((p*(1-p) + 0.01) / (predicted*(1-predicted) + 0.01))
		}
		to.pooled, to.pooledFrames = to.pooled+worth*predicted, to.pooledFrames+worth
	}
}

// clamp keeps to the range from 0 to 1. The built-in min and max also order NaNs and
// signed zeros, which costs more than lend's arithmetic.
func clamp(x float64) float64 {
	switch {
	case x < 0:
		return 0
	case x > 1:
		return 1
	}
	return x
}
