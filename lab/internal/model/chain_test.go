package model

import (
	"errors"
	"math"
	"math/rand/v2"
	"testing"

	"github.com/soarmesh/soarmesh/forwarder/candidates"
	"github.com/soarmesh/soarmesh/lab/internal/topology"
	"github.com/soarmesh/soarmesh/linkstate"
	"github.com/soarmesh/soarmesh/mesh"
)

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func within(t *testing.T, what string, got, want, tolerance float64) {
	t.Helper()
	if !(math.Abs(got-want) <= tolerance) {
		t.Errorf("%s is %v, want %v ± %.3g", what, got, want, tolerance)
	}
}

func analyze(spec, selector string, limit, retries int) *Analysis {
	top := must(topology.Load(spec))
	return must(Analyze(top.Graph(), Question{top.Ends.From, top.Ends.To, selector, limit, retries, UDP(1400)}))
}

// walk sends one packet, drawing every reception on its own.
func walk(t *candidates.Table, at linkstate.Index, retries int, rng *rand.Rand) (transmissions int, arrived bool) {
	for failed := 0; at != t.Destination; {
		transmissions++
		failed++
		for _, c := range t.Routes[at].Candidates {
			if rng.Float64() < c.Delivery {
				at, failed = c.Node, 0
				break
			}
		}
		if retries != NoCap && failed > retries {
			return transmissions, false
		}
	}
	return transmissions, true
}

func TestModelMatchesMonteCarlo(t *testing.T) {
	const packets = 60_000
	for _, spec := range []string{"diamond", "chain", "random:nodes=25,diagonal=600,min=0.1"} {
		for _, selector := range []string{"etx", "mts", "por"} {
			for _, retries := range []int{NoCap, 0, 3} {
				a, rng := analyze(spec, selector, 3, retries), rand.New(rand.NewPCG(1, 2))
				var sum, squares, delivered float64
				counts := map[int]float64{}
				for range packets {
					n, arrived := walk(a.Table, 0, retries, rng)
					sum, squares = sum+float64(n), squares+float64(n*n)
					if arrived {
						delivered++
						counts[n]++
					}
				}
				name, mean := spec+" by "+selector, sum/packets
				within(t, name+": the mean", a.Mean, mean, 0.02*mean)
				within(t, name+": the variance", a.Variance, squares/packets-mean*mean, 0.05*a.Variance+1e-9)
				within(t, name+": the delivery", a.Delivery, delivered/packets, 0.01)
				for n, p := range a.Chain.Distribution().Delivered {
					within(t, name+": a probability", p, counts[n]/packets, 0.01)
				}
			}
		}
	}
}

func TestDistributionAndLoadsAgreeWithTheMoments(t *testing.T) {
	for _, retries := range []int{NoCap, 0, 1, 7, MaxRetries} {
		a := analyze("random:nodes=15,diagonal=600", "dpor", 2, retries)
		d := a.Chain.Distribution()
		var total, delivered, mean, square, sent float64
		for i := range d.Delivered {
			n, p := float64(i), d.Delivered[i]+d.Dropped[i]
			total, delivered, mean, square = total+p, delivered+d.Delivered[i], mean+n*p, square+n*n*p
		}
		loads := a.Chain.Loads()
		for _, l := range loads {
			sent += l.Transmissions
		}
		within(t, "the total", total+d.Beyond, 1, 1e-12)
		within(t, "the delivery", delivered, a.Delivery, 1e-8)
		within(t, "the mean", mean, a.Mean, 1e-6)
		within(t, "the variance", square-mean*mean, a.Variance, 1e-4)
		within(t, "the sum of the loads", sent, a.Mean, 1e-9)
		within(t, "the destination's share", loads[len(loads)-1].Share, a.Delivery, 1e-9)
	}
}

func TestDiamond(t *testing.T) {
	a := analyze("diamond", "mts", 0, NoCap)
	within(t, "the mean", a.Mean, 2.487, 0.0005)
	within(t, "the ETX", a.ETX.Transmissions, 6, 1e-12)
	within(t, "the gain", a.ETX.Gain, 1-a.Mean/6, 1e-12)
	within(t, "one path's variance", analyze("diamond", "etx", 0, NoCap).Variance, 0.8/0.04, 1e-9)
	within(t, "the loss with three retries", 1-analyze("diamond", "mts", 0, 3).Delivery, math.Pow(0.8, 20), 1e-12)
	within(t, "one path's loss with three retries", 1-analyze("diamond", "etx", 0, 3).Delivery, 0.4096, 1e-12)
}

func TestBaselinesDifferByLostACKs(t *testing.T) {
	a := analyze("chain:hops=2,delivery=0.5,skip=0", "mts", 0, 1)
	within(t, "the ETX", a.ETX.Transmissions, 8, 1e-12)
	within(t, "the single path", a.Single.Transmissions, 4, 1e-12)
	within(t, "the gain over the ETX path", a.ETX.Gain, 0.5, 1e-12)
	within(t, "the gain over the single path", a.Single.Gain, 0, 1e-12)
}

func TestDistributionOfAHopelessLinkIsCutShort(t *testing.T) {
	d := analyze("chain:hops=1,delivery=0.0001", "mts", 0, NoCap).Chain.Distribution()
	within(t, "the rest", d.Beyond, math.Pow(0.9999, maxSteps), 1e-9)
}

func TestGoodputLimit(t *testing.T) {
	// 1464 bytes at 6 Mb/s are 489 symbols of 4 µs, after 20 µs of preamble,
	// 34 of DIFS and 67.5 of backoff.
	const oneHop = 1400 * 8 * 1000 / 2077.5
	for spec, hops := range map[string]float64{"chain:hops=2,skip=0": 2, "diamond": 1 + 1/(1-math.Pow(0.8, 5))} {
		top := must(topology.Load(spec))
		within(t, spec, must(GoodputLimit(top.Graph(mesh.Rate6), top.Ends.From, top.Ends.To, UDP(1400))), oneHop/hops, 1e-6)
	}
	within(t, "TCP's goodput at a packet a millisecond", TCP(1500).Kbps(1000), 1448*8, 0)
	oneWay := must(topology.Parse("test", "from,to,delivery\na,b,1\n")).Graph()
	if _, err := GoodputLimit(oneWay, 1, 0, UDP(1400)); !errors.Is(err, ErrNoRoute) {
		t.Errorf("with no path, the error is %v", err)
	}
}
