package survey

import (
	"slices"
	"time"

	"github.com/soarmesh/soarmesh/mesh"
)

const (
	bunchTrain = 48
	// Each burst's frames are spacingStep further apart than the last one's, up to maxSpacing.
	spacingStep = 50 * time.Microsecond
	maxSpacing  = time.Millisecond
	// A burst with fewer pairs of neighbouring frames than leastPairs says nothing. It has
	// met a fade, so it is tried again, without the fastest rate while there are others.
	leastPairs = 8
	maxFaded   = 6
)

// bunches finds how long the far driver holds a frame in case another follows. It sends
// bursts of ever longer frames, until most of them are handed over one by one.
type bunches struct {
	// spacing is the latest burst's, and bunched the share of its frames that came with the one before.
	spacing time.Duration
	bunched float64
	faded   int
	done    bool
	// A frame is held until afterLast after the latest, or afterFirst after the first of its bunch.
	afterLast, afterFirst time.Duration
}

// next returns the next burst, or none. The rates are fastest first.
func (b *bunches) next(rates []mesh.Rate, fullFrame int, air airRates) []trial {
	const sizeStep = 8
	for _, rate := range rates[min(b.faded, max(len(rates)-1, 0)):] {
		for size := leastTrial; size <= fullFrame && !b.done; size += sizeStep {
			if cost := air(rate).Cost(size); cost >= b.spacing+spacingStep && cost <= maxSpacing {
				return slices.Repeat([]trial{{rate: rate, size: size}}, bunchTrain)
			}
		}
	}
	return nil
}

func (b *bunches) take(trials []trial, arrivals []arrival, air airRates) {
	rate, size := air(trials[0].rate), trials[0].size
	pairs, together, run, longest := 0, 0, 0, 0
	for i := 1; i < len(arrivals); i++ {
		before, a := arrivals[i-1], arrivals[i]
		adjacent := trials[a.index].counter == trials[before.index].counter+1
		if adjacent {
			pairs++
		}
		// The air cannot bring two frames closer than one's airtime.
		if run++; adjacent && a.after-before.after < rate.Airtime(size) {
			together, longest = together+1, max(longest, run)
		} else {
			run = 0
		}
	}
	if pairs < leastPairs {
		b.faded++
		b.done = b.faded > maxFaded
		return
	}
	const half = 0.5
	spacing, bunched := rate.Cost(size), float64(together)/float64(pairs)
	if b.done = bunched < half; !b.done {
		b.afterLast, b.afterFirst = spacing, max(b.afterFirst, spacing*time.Duration(longest))
	} else if b.afterLast > 0 {
		b.afterLast += time.Duration(float64(spacing-b.spacing) * (b.bunched - half) / (b.bunched - bunched))
	}
	b.spacing, b.bunched = spacing, bunched
}
