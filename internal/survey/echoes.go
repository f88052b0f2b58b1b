package survey

import (
	"cmp"
	"slices"
	"time"

	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/wire"
)

const (
	maxEchoes = 2048
	// Fewer trials than leastTimed say nothing of the echo.
	leastTimed = 3
	// A busy channel only lengthens a delay, so a low quantile is the driver's own.
	lowQuantile = 0.2
)

// echoes times the driver's echoes of the trials that found the card empty.
type echoes struct {
	// awaited was written at a time, and timed counts all such trials.
	awaited *trial
	written mesh.Time
	timed   int
	samples []echoSample
}

type echoSample struct {
	trial
	delay time.Duration
}

func (e *echoes) await(now mesh.Time, t trial) { e.awaited, e.written, e.timed = &t, now, e.timed+1 }

func (e *echoes) take(counter wire.Counter, at mesh.Time) {
	if e.awaited != nil && e.awaited.counter == counter && at >= e.written && len(e.samples) < maxEchoes {
		e.samples, e.awaited = append(e.samples, echoSample{*e.awaited, at.Sub(e.written)}), nil
	}
}

// result tells an echo that follows the air by its coming later for a longer frame. The delay
// counts from the write, less the airtime if it follows the air. No Echo means too few trials.
func (e *echoes) result(air airRates) (Echo, time.Duration) {
	switch {
	case e.timed < leastTimed:
		return "", 0
	case len(e.samples) == 0:
		return EchoNone, 0
	}
	airtime := func(s echoSample) time.Duration { return air(s.rate).Airtime(s.size) }
	delay := func(s echoSample) time.Duration { return s.delay }
	low := func(samples []echoSample, of func(echoSample) time.Duration) time.Duration {
		var values []time.Duration
		for _, s := range samples {
			values = append(values, of(s))
		}
		return quantile(values, lowQuantile)
	}
	slices.SortStableFunc(e.samples, func(a, b echoSample) int { return cmp.Compare(airtime(a), airtime(b)) })
	eighth := (len(e.samples) + 7) / 8
	short, long := e.samples[:eighth], e.samples[len(e.samples)-eighth:]
	if low(long, delay)-low(short, delay) < (low(long, airtime)-low(short, airtime))/2 {
		return EchoEarly, low(e.samples, delay)
	}
	return EchoAfterAir, max(0, low(e.samples, func(s echoSample) time.Duration { return s.delay - airtime(s) }))
}
