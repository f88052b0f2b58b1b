package fading

import (
	"math"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/wire"
)

const (
	meanSignal = -80
	gap        = 10 * time.Millisecond
)

// follow gives a Track a signal that fades, and calls see before each frame.
func follow(t *Track, spread float64, coherence time.Duration, see func(now mesh.Time, signal float64)) {
	rng, fade := rand.New(rand.NewPCG(1, 2)), 0.0
	kept := math.Exp(-float64(gap) / float64(coherence))
	for i := range 3000 {
		now := mesh.Time(time.Second).Add(time.Duration(i) * gap)
		fade = kept*fade + spread*math.Sqrt(1-kept*kept)*rng.NormFloat64()
		if i > 500 {
			see(now, meanSignal+fade)
		}
		t.Add(now, wire.Signal(math.Round(meanSignal+fade)), 10, true)
	}
}

func TestAForecastKnowsItsOwnError(t *testing.T) {
	for _, coherence := range []time.Duration{20 * time.Millisecond, 100 * time.Millisecond, 300 * time.Millisecond} {
		var track Track
		var real, said float64
		follow(&track, 4, coherence, func(now mesh.Time, signal float64) {
			f := track.Forecast(now, &Receiver{})
			real, said = real+(f.Margin-signal)*(f.Margin-signal), said+f.Error*f.Error
		})
		best := 2499 * 16 * (1 - math.Exp(-2*float64(gap)/float64(coherence)))
		if ratio := math.Sqrt(said / real); !track.Fades() || ratio < 0.8 || ratio > 1.25 || real > 1.25*best {
			t.Errorf("coherence %v: it claims %.2f of its error, which is %.2f of the least possible", coherence, ratio, math.Sqrt(real/best))
		}
	}
}

func TestASteadySignalIsLeftToLinkState(t *testing.T) {
	var track Track
	if follow(&track, 0.4, time.Second, func(mesh.Time, float64) {}); track.Fades() {
		t.Error("it fades")
	}
}

func TestFramesThatAreHeardOnlyInGoodMomentsDoNotRaiseTheMean(t *testing.T) {
	var track Track
	follow(&track, 3, 100*time.Millisecond, func(mesh.Time, float64) {})
	before := track.mean
	for i := range 200 {
		track.Add(mesh.Time(time.Hour).Add(time.Duration(i)*sampleGap), meanSignal+6, 1, false)
	}
	if track.mean != before {
		t.Errorf("the mean went from %.1f to %.1f", before, track.mean)
	}
}

func TestANeighboursReportCorrectsForUnequalRadios(t *testing.T) {
	var track Track
	own := Receiver{edge: -90}
	track.Add(1, meanSignal, 10, true)
	if got := track.Forecast(1, &own).Margin; got != 10 {
		t.Errorf("a margin of %v before any report", got)
	}
	if track.Report(3); track.Forecast(1, &own).Margin != 3 {
		t.Errorf("a margin of %v after one of 3", track.Forecast(1, &own).Margin)
	}
}

func TestTheEdgeIsTheLeastSignalThatHasBeenEnough(t *testing.T) {
	var r Receiver
	for i, signal := range []wire.Signal{-60, -82, -70, -82, -82, -82, -82, -82, -82, -50} {
		r.Add(mesh.Time(i), wire.Reception{Rate: mesh.Rate24, Signal: signal}, 1500)
	}
	if want := -82 - Need(mesh.Rate24); math.Abs(r.edge-want) > 0.5 {
		t.Errorf("got %.1f, want %.1f", r.edge, want)
	}
}

func TestTheModelLearnsWhatARateNeedsAmongCollisions(t *testing.T) {
	rate := mesh.MCS(3)
	for _, c := range []struct{ extra, collisions float64 }{{0, 0}, {4, 0}, {0, 0.3}, {4, 0.3}} {
		var m Model
		rng, need := rand.New(rand.NewPCG(3, 4)), Need(rate)+c.extra
		for range 20_000 {
			f := Forecast{Margin: need + 10*rng.Float64() - 1, Error: 1.5}
			m.Learn(rate, m.Chance(f, rate), f.Margin+f.Error*rng.NormFloat64() > need && rng.Float64() > c.collisions)
		}
		if even := m.Chance(Forecast{need, 1.5}, rate); even < 0.25 || even > 0.75 || math.Abs(m.collisions-c.collisions) > 0.12 {
			t.Errorf("%+v: an even chance is given as %.2f, and collisions as %.2f", c, even, m.collisions)
		}
	}
}
