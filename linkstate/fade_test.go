package linkstate

import (
	"math"
	"testing"
	"time"

	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/wire"
)

// outdoorPair is two nodes whose link carries the rates for which it has the margin.
type outdoorPair struct {
	*testNet
	// mean is the margin over 6 Mb/s, about which each frame strays by spread.
	mean, spread, present float64
}

func newOutdoorPair(t *testing.T, seed uint64, mean, spread float64) *outdoorPair {
	p := &outdoorPair{testNet: newNet(t, seed, 2, mesh.OFDMRates()...), mean: mean, spread: spread}
	for from := range 2 {
		p.linkBy(from, 1-from, 0, func(r mesh.Rate) float64 {
			if p.present = p.mean + p.spread*p.rand.NormFloat64(); p.present < float64(r.Margin()) {
				return 0
			}
			return 1
		})
	}
	p.signal = func() wire.Signal { return wire.Signal(-90 + p.present) }
	p.run(3 * warm)
	return p
}

func (p *outdoorPair) truth(r mesh.Rate) float64 {
	return math.Erfc((float64(r.Margin())-p.mean)/p.spread/math.Sqrt2) / 2
}

// keepsThrough reports whether the sender keeps a rate in use through a fade that lasts so long.
func (p *outdoorPair) keepsThrough(rate mesh.Rate, fade time.Duration) (kept bool) {
	p.drop, kept = func(_, _ int, f testFrame) bool { return f.rate >= rate }, true
	for end := p.now.Add(fade); p.now < end; p.run(10 * time.Millisecond) {
		kept = kept && p.delivery(0, 0, 1, rate) > fairDelivery
	}
	p.drop = nil
	p.run(5 * time.Second)
	return kept
}

func TestAFadeIsNotADeadRate(t *testing.T) {
	for seed := range uint64(5) {
		fading, steady := newOutdoorPair(t, seed, 12, 3), newOutdoorPair(t, seed, 12, 0)
		for _, p := range []*outdoorPair{fading, steady} {
			p.stream(0, 2*time.Millisecond, at(mesh.Rate18))
			p.run(5 * time.Second)
		}
		if !fading.keepsThrough(mesh.Rate18, 1200*time.Millisecond) || fading.keepsThrough(mesh.Rate18, 4*time.Second) {
			t.Errorf("seed %d: a link whose signal strays should outlast a short fade, and no long one", seed)
		}
		if steady.keepsThrough(mesh.Rate18, 1200*time.Millisecond) {
			t.Errorf("seed %d: a steady link kept a rate that had stopped", seed)
		}
		steady.keepsThrough(mesh.Rate18, 180*time.Millisecond)
		if !steady.keepsThrough(mesh.Rate18, 400*time.Millisecond) {
			t.Errorf("seed %d: a link has not learnt from its first fade", seed)
		}
	}
}

func TestFewSamplesGiveEveryRateOfAFadingLink(t *testing.T) {
	for seed := range uint64(10) {
		p := newOutdoorPair(t, seed, 9, 3)
		for _, r := range p.rates {
			if got := p.delivery(0, 0, 1, r); math.Abs(got-p.truth(r)) > 0.2 {
				t.Errorf("seed %d: rate %v delivers %.2f, and is advertised as %.2f", seed, r, p.truth(r), got)
			}
		}
	}
}

func TestOneLuckyMomentDoesNotAdvertiseARate(t *testing.T) {
	for seed := range uint64(5) {
		p := newOutdoorPair(t, seed, 2, 3)
		p.stream(0, 2*time.Millisecond, at(mesh.Rate36))
		p.drop = func(_, _ int, f testFrame) bool { return f.rate == mesh.Rate36 }
		p.run(5 * time.Second)
		p.mean, p.drop = 30, nil
		p.run(30 * time.Millisecond)
		p.mean, p.nodes[0].traffic = 2, nil
		if p.run(5 * time.Second); p.delivery(0, 0, 1, mesh.Rate36) > 0.1 {
			t.Errorf("seed %d: advertised as %.2f", seed, p.delivery(0, 0, 1, mesh.Rate36))
		}
	}
}

func TestEstimatesFollowTheSignalOfANodeThatMoves(t *testing.T) {
	for seed := range uint64(5) {
		p := newOutdoorPair(t, seed, 18, 3)
		for ; p.mean > 4; p.mean-- {
			p.run(time.Second)
		}
		if p.run(3 * time.Second); p.delivery(0, 0, 1, mesh.Rate24) > 0.4 || p.delivery(0, 0, 1, mesh.Rate6) < 0.6 {
			t.Errorf("seed %d: links %v", seed, p.nodes[0].Graph().Out(0))
		}
	}
}

func TestALossyRateIsSampledWithLongFrames(t *testing.T) {
	n := newNet(t, 1, 5, mesh.OFDMRates()...).chain(1)
	// A full frame at 24 Mb/s or more arrives one time in five.
	n.drop = func(_, _ int, f testFrame) bool {
		return f.rate >= mesh.Rate24 && n.rand.Float64() > math.Pow(0.2, float64(len(f.body))/dataSize)
	}
	if n.run(2 * time.Minute); n.bestRate(1, 2) != mesh.Rate18 {
		t.Errorf("the best rate seems to be %v: %v", n.bestRate(1, 2), n.nodes[1].Graph().Out(1))
	}
}
