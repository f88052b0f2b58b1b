package nodetest

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/soarmesh/soarmesh/lab/internal/medium"
	"github.com/soarmesh/soarmesh/lab/internal/sim"
	"github.com/soarmesh/soarmesh/lab/internal/topology"
	"github.com/soarmesh/soarmesh/mesh"
)

// transfer runs TCP between a topology's ends.
func transfer(tb testing.TB, spec, rate string, options medium.Options, seed uint64, duration time.Duration) sim.Result {
	layout, err := topology.Load(spec)
	if err != nil {
		tb.Fatal(err)
	}
	rates, err := layout.ParseRates(rate)
	if err != nil || layout.CheckPath(layout.Ends, rates...) != nil {
		return sim.Result{} // Nothing crosses at that rate.
	}
	result, err := sim.Run(tb.Context(), sim.Scenario{
		Config: sim.Config{Topology: layout, Rates: rates, Medium: options, Seed: seed},
		Flows:  []sim.Flow{{From: layout.Ends.From, To: layout.Ends.To, Traffic: sim.TrafficTCP}},
		WarmUp: 30 * time.Second, Duration: duration,
	})
	if err != nil {
		tb.Fatal(err)
	}
	return result
}

func TestAutomaticRatesHoldWhereLinksFadeOrLoseByLength(t *testing.T) {
	if testing.Short() {
		t.Skip("it simulates three minutes")
	}
	const chain = "chain:hops=4,spacing=26,rates=signal,sigma=3,beta=3.3"
	for _, c := range []struct {
		spec, best string
		options    medium.Options
	}{
		{chain, "12", medium.Options{Burst: 100 * time.Millisecond}},
		{chain, "18", medium.Options{LossByLength: true}},
		{"street", "mcs2", medium.Options{}},
	} {
		auto, fixed := transfer(t, c.spec, "auto", c.options, 1, 8*time.Second), transfer(t, c.spec, c.best, c.options, 1, 8*time.Second)
		if fixed.GoodputKbps == 0 || auto.GoodputKbps < 0.8*fixed.GoodputKbps || auto.ControlAirtime > 0.03 {
			t.Errorf("%s, %+v: %.0f kb/s against %.0f at rate %s, with %.3f of the air for control",
				c.spec, c.options, auto.GoodputKbps, fixed.GoodputKbps, c.best, auto.ControlAirtime)
		}
	}
}

// BenchmarkAutomaticRates divides TCP's goodput at automatic rates by that at each
// seed's own best fixed rate.
func BenchmarkAutomaticRates(b *testing.B) {
	const seeds = 10
	for _, site := range topology.Sites() {
		b.Run(site, func(b *testing.B) {
			duration := 20 * time.Second
			if site == "strong" {
				duration /= 4 // It carries six times the packets, and hardly varies.
			}
			var ratios, goodputs, controls []float64
			for seed := uint64(1); seed <= seeds; seed++ {
				spec, best := fmt.Sprintf("%s:seed=%d", site, seed), 0.0
				// Each legacy rate needs as much signal as an HT rate that is faster.
				for index := 7; index >= 0; index-- {
					goodput := transfer(b, spec, mesh.MCS(uint8(index)).String(), medium.Options{}, seed, duration).GoodputKbps
					if best = max(best, goodput); best > 500 && goodput < 0.95*best {
						break
					}
				}
				auto := transfer(b, spec, "auto", medium.Options{}, seed, duration)
				ratios, goodputs, controls = append(ratios, auto.GoodputKbps/best), append(goodputs, auto.GoodputKbps), append(controls, 100*auto.ControlAirtime)
			}
			b.Logf("ratios %.2f of goodputs %.0f", ratios, goodputs)
			median := func(all []float64) float64 {
				slices.Sort(all)
				return (all[seeds/2-1] + all[seeds/2]) / 2
			}
			b.ReportMetric(median(goodputs), "kb/s")
			b.ReportMetric(median(ratios), "median")
			b.ReportMetric(slices.Min(ratios), "worst")
			b.ReportMetric(slices.Max(controls), "control-%")
		})
	}
}
