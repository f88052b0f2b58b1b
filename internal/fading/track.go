// Package fading forecasts whether a neighbour will hear the next frame at some rate. Link
// state knows a link's long run. But a fade is the same both ways and lasts for many
// frames, so the signal of the neighbour's latest frame says much more about the next few.
package fading

import (
	"math"
	"time"

	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/wire"
)

// DB is a signal in dBm, or a difference of two.
type DB = float64

const (
	// The mean and the spread are of one signal in each sampleGap, and remember memory of those.
	sampleGap = 25 * time.Millisecond
	memory    = 64
	// A forecast needs leastSamples, and a signal that strays by leastSpread.
	leastSamples = 8
	leastSpread  = 1.0

	// The speed of fading is measured between frames that are this far apart.
	leastLag, mostLag = 4 * time.Millisecond, 30 * time.Millisecond
	assumedCoherence  = 30 * time.Millisecond
	maxCoherence      = time.Second
	// Rounding to whole decibels adds this to the square of a difference.
	roundingNoise = 1.0 / 6
)

// Track follows the signal of one neighbour.
type Track struct {
	latest DB
	heard  mesh.Time

	samples        int
	sampled        mesh.Time
	mean, variance float64

	// The signal at marked is compared with a later one. Of such pairs, moved sums the
	// squared differences and took the lags.
	mark        DB
	marked      mesh.Time
	moved, took float64

	// edge is the signal, as heard here, at which the neighbour just hears 6 Mb/s.
	edge    DB
	reports int
}

// Add takes a frame's signal, and by how much that was more than its rate needs.
func (t *Track) Add(now mesh.Time, signal wire.Signal, excess DB, sturdy bool) {
	s := DB(signal)
	t.latest, t.heard = s, now
	if lag := now.Sub(t.marked); lag >= leastLag {
		if lag <= mostLag {
			t.moved += ((s-t.mark)*(s-t.mark) - roundingNoise - t.moved) / memory
			t.took += (float64(lag) - t.took) / memory
		}
		t.mark, t.marked = s, now
	}
	// A rate that is heard only in the link's better moments flatters its signal.
	fair := sturdy || t.samples > 0 && excess-(s-t.mean) > 2*math.Sqrt(t.variance)
	if fair && now.Sub(t.sampled) >= sampleGap {
		t.samples, t.sampled = min(t.samples+1, memory), now
		was := s - t.mean
		t.mean += was / float64(t.samples)
		t.variance += (was*(s-t.mean) - t.variance) / float64(t.samples)
	}
}

// Report takes the margin with which the neighbour has just heard this node. The two
// may differ in power and in noise.
func (t *Track) Report(margin DB) {
	t.reports = min(t.reports+1, memory/4)
	t.edge += (t.latest - margin - t.edge) / float64(t.reports)
}

// Fades reports whether the signal says more than link state does.
func (t *Track) Fades() bool {
	return t.samples >= leastSamples && t.variance >= leastSpread*leastSpread
}

func (t *Track) coherence() time.Duration {
	if t.took == 0 {
		return assumedCoherence
	}
	return time.Duration(min(2*t.variance*t.took/max(t.moved, 1e-9), float64(maxCoherence)))
}

// Forecast is a neighbour's margin over what 6 Mb/s needs, and its standard error.
type Forecast struct{ Margin, Error DB }

// Forecast returns that for a frame on the air at a time. Until the neighbour has
// reported, it is taken to hear as this node does.
func (t *Track) Forecast(at mesh.Time, own *Receiver) Forecast {
	// A rate's delivery goes from none to all within about a decibel.
	const leastError = 0.6
	kept := math.Exp(-float64(at.Sub(t.heard)) / float64(t.coherence()))
	edge := own.edge
	if t.reports > 0 {
		edge = t.edge
	}
	return Forecast{t.mean + kept*(t.latest-t.mean) - edge, math.Sqrt(t.variance*(1-kept*kept) + leastError*leastError)}
}
