package medium

import (
	"fmt"
	"math"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/soarmesh/soarmesh/lab/internal/topology"
	"github.com/soarmesh/soarmesh/mesh"
)

// rig keeps chosen stations saturated, and counts what comes of it.
type rig struct {
	*Medium[int]
	refill                 bool
	heard                  map[[2]Station]int
	aired, repeated, acked int
	done, longestLoss, run int
}

func newRig(t *testing.T, spec string, options Options) *rig {
	t.Helper()
	top, err := topology.Load(spec)
	if err != nil {
		top, err = topology.Parse("test", "from,to,delivery,rate\n"+spec)
	}
	if err != nil {
		t.Fatal(err)
	}
	r := &rig{refill: true, heard: make(map[[2]Station]int)}
	r.Medium = New(top, options, r)
	return r
}

func (r *rig) Aired(_ mesh.Time, a *Attempt[int]) {
	r.aired++
	r.run++
	for _, to := range a.Receivers {
		r.heard[[2]Station{a.From, to.Station}]++
		r.run = 0
	}
	r.longestLoss = max(r.longestLoss, r.run)
	if a.Repeated {
		r.repeated++
	}
}

func (*rig) Heard(mesh.Time, Station, Frame[int], Reception) {}
func (*rig) Freed(int)                                       {}

func (r *rig) Done(now mesh.Time, from Station, frame Frame[int], outcome Outcome) {
	r.done++
	if outcome.Acked {
		r.acked++
	}
	if r.refill {
		r.Submit(now, from, frame)
	}
}

func (r *rig) saturate(from, to Station, rate mesh.Rate) {
	r.Submit(r.now, from, Frame[int]{To: to, Size: 1000, Rate: rate})
}

func (r *rig) runFor(d time.Duration) { r.Advance(r.now.Add(d)) }

func (r *rig) count(from, to Station) float64 { return float64(r.heard[[2]Station{from, to}]) }

func near(t *testing.T, what string, got, want, tolerance float64) {
	t.Helper()
	if !(math.Abs(got-want) <= tolerance*want) {
		t.Errorf("%s: got %.4g, want %.4g within %v%%", what, got, want, 100*tolerance)
	}
	t.Logf("%s: %+.2f%%", what, 100*(got/want-1))
}

func TestOneSenderMatchesTheTimingArithmetic(t *testing.T) {
	// Microseconds for DIFS, the mean backoff and 1004 bytes; then for SIFS and the ACK.
	for rate, micros := range map[mesh.Rate][2]float64{
		mesh.Rate1:  {50 + 310 + 192 + 8032, 10 + 304},
		mesh.Rate11: {50 + 310 + 192 + 731, 10 + 304},
		mesh.Rate6:  {34 + 67.5 + 20 + 1344, 16 + 44},
		mesh.Rate54: {34 + 67.5 + 20 + 152, 16 + 28},
		mesh.MCS(7): {34 + 67.5 + 36 + 124, 16 + 28},
	} {
		for to, want := range map[Station]float64{Broadcast: micros[0], 1: micros[0] + micros[1]} {
			r := newRig(t, "chain:hops=1", Options{})
			r.saturate(0, to, rate)
			r.runFor(5 * time.Second)
			near(t, fmt.Sprintf("rate %v to %d", rate, to), 5e6/r.count(0, 1), want, 0.02)
		}
	}
}

// bianchi returns the frames a second that n saturated stations get through at
// 6 Mb/s, by Bianchi's model with a limit on tries.
func bianchi(n float64, tries int, busyMicros float64) float64 {
	tau := 0.1
	for range 1000 {
		p := 1 - math.Pow(1-tau, n-1)
		attempts, slots := 0.0, 0.0
		for stage := range tries {
			attempts += math.Pow(p, float64(stage))
			slots += math.Pow(p, float64(stage)) * (float64(int(16)<<stage) + 1) / 2
		}
		tau += (attempts/slots - tau) / 10
	}
	idle := math.Pow(1-tau, n)
	return 1e6 * n * tau * math.Pow(1-tau, n-1) / (9*idle + (1-idle)*busyMicros)
}

func TestSaturationMatchesBianchi(t *testing.T) {
	for n := Station(2); n <= 20; n++ {
		r := newRig(t, fmt.Sprintf("diamond:delivery=1,relays=%d", n), Options{})
		for s := range n {
			r.saturate(s+1, 0, mesh.Rate6)
		}
		r.runFor(20 * time.Second)
		near(t, fmt.Sprint(n, " senders"), float64(r.acked)/20, bianchi(float64(n), MaxTries, 1364+60+34), 0.05)
	}
}

func TestBroadcastsCollideWithoutDoublingTheWindow(t *testing.T) {
	r := newRig(t, "diamond:relays=4", Options{})
	for s := range Station(4) {
		r.saturate(s+1, Broadcast, mesh.Rate6)
	}
	r.runFor(20 * time.Second)
	near(t, "frames", (r.count(1, 0)+r.count(2, 0)+r.count(3, 0)+r.count(4, 0))/20, bianchi(4, 1, 1364+34), 0.05)
	stats := r.Stats(1)
	near(t, "collided", 1-stats.Collided.Seconds()/stats.Airtime.Seconds(), r.count(1, 0)/float64(stats.Attempts), 1e-6)
	near(t, "time", (r.Stats(0).Busy + r.Quiet().Backoff).Seconds(), 20, 1e-6)
}

func TestHiddenTerminalsCollide(t *testing.T) {
	for rule, want := range map[topology.Sensing]float64{topology.SenseNearby: 0.88, topology.SenseLinked: 0} {
		r := newRig(t, "chain:hops=2,skip=0", Options{Sensing: rule})
		r.saturate(0, Broadcast, mesh.Rate6)
		r.saturate(2, Broadcast, mesh.Rate6)
		r.runFor(5 * time.Second)
		near(t, "delivery", (r.count(0, 1)+r.count(2, 1))/float64(r.aired), want, 0.03)
	}
}

func TestWhoSharesTheChannel(t *testing.T) {
	for _, c := range []struct {
		spec    string
		sensing topology.Sensing
		second  Station
		want    float64
	}{
		{"chain:skip=0", topology.SenseNearby, 4, 1},
		{"chain:skip=0", topology.SenseAll, 4, 0.49},
		{"chain:hops=1", topology.SenseNearby, 1, 0.49},
		{"chain:hops=2,channels=2", topology.SenseAll, 2, 1},
		{"chain:hops=2,cable=2", topology.SenseAll, 2, 1},
	} {
		r := newRig(t, c.spec, Options{Sensing: c.sensing})
		r.saturate(0, Broadcast, mesh.Rate6)
		r.saturate(c.second, Broadcast, mesh.Rate6)
		r.runFor(5 * time.Second)
		near(t, c.spec, r.count(0, 1)*mesh.Rate6.Cost(1000).Seconds()/5, c.want, 0.04)
	}
}

func TestLossFollowsLinkRateAndLength(t *testing.T) {
	for _, c := range []struct {
		rate    mesh.Rate
		options Options
		want    float64
		bursty  bool
	}{
		{mesh.Rate54, Options{}, 0.5, false},
		{mesh.Rate48, Options{}, 0.9, false},
		{mesh.Rate36, Options{}, 0, true},
		{mesh.Rate54, Options{LossByLength: true}, 0.63, false},
		{mesh.Rate54, Options{Burst: 3 * time.Millisecond}, 0.5, true},
	} {
		r := newRig(t, "a,b,0.5,54\na,b,0.9,48\n", c.options)
		r.saturate(0, Broadcast, c.rate)
		r.runFor(10 * time.Second)
		near(t, "delivery", r.count(0, 1)/float64(r.aired), c.want, 0.04)
		if c.bursty != (r.longestLoss > 30) {
			t.Errorf("%+v: %d frames lost in a row", c, r.longestLoss)
		}
	}
}

func TestAcksCrossTheReverseLinkAtItsLowestRate(t *testing.T) {
	for lossless, want := range map[bool]float64{false: 1 - math.Pow(0.8, MaxTries), true: 1} {
		r := newRig(t, "a,b,1,54\nb,a,0.9,54\nb,a,0.2,6\n", Options{LosslessAcks: lossless})
		r.saturate(0, 1, mesh.Rate54)
		r.runFor(20 * time.Second)
		near(t, "acknowledged", float64(r.acked)/float64(r.done), want, 0.03)
		near(t, "handed over once", r.count(0, 1), float64(r.done), 0.001)
		near(t, "repeats", r.count(0, 1)+float64(r.repeated), float64(r.aired), 0)
	}
}

func TestAnIdleChannelIsTakenWithinASlot(t *testing.T) {
	r := newRig(t, "chain", Options{})
	r.refill = false
	r.runFor(time.Second)
	r.saturate(0, Nobody, mesh.Rate6)
	if wait := r.Deadline().Sub(r.now); wait >= ofdm.slot {
		t.Errorf("waits %v", wait)
	}
	if r.runFor(time.Second); r.aired != MaxTries || r.done != 1 || r.acked != 0 || r.Deadline() != mesh.Never {
		t.Errorf("a frame to nobody: %+v", r)
	}
}

func TestTheLimitOnTriesCanChange(t *testing.T) {
	r := newRig(t, "chain", Options{Tries: 70})
	r.refill = false
	r.saturate(0, Nobody, mesh.Rate6)
	if r.runFor(time.Second); r.aired != 70 || r.done != 1 {
		t.Errorf("%d tries of %d frames", r.aired, r.done)
	}
}

func TestSilenceAndChangedLinks(t *testing.T) {
	r := newRig(t, "chain", Options{})
	r.saturate(0, Broadcast, mesh.Rate6)
	r.SetSilent(0, 0, true)
	if r.runFor(time.Second); r.done == 0 || len(r.heard) > 0 || r.Stats(1).Busy > 0 {
		t.Fatalf("a silent node: %+v", r)
	}
	r.SetSilent(r.now, 0, false)
	changed, _ := r.Topology().WithLinks(topology.Link{From: 0, To: 1}, topology.Link{From: 0, To: 4, Delivery: 1})
	if err := r.SetTopology(r.now, changed); err != nil {
		t.Fatal(err)
	}
	if r.runFor(time.Second); r.count(0, 1) > 0 || r.count(0, 4) == 0 {
		t.Errorf("after the change: %v", r.heard)
	}
}

func TestAnyDisturbanceLeavesTheMediumIdle(t *testing.T) {
	for seed := range uint64(30) {
		rng := rand.New(rand.NewPCG(seed, 0))
		r := newRig(t, "grid:size=3,spacing=130", Options{Sensing: topology.Sensing(seed % 3), Seed: seed})
		r.refill = false
		owed := 0
		for range 3000 {
			r.runFor(time.Duration(rng.IntN(600)) * time.Microsecond)
			switch s := Station(rng.IntN(9)); rng.IntN(10) {
			case 0:
				owed -= r.Queued(s)
				r.Flush(r.now, s)
			case 1:
				r.SetSilent(r.now, topology.Index(s), rng.IntN(4) == 0)
			default:
				r.saturate(s, Station(rng.IntN(11)-2), []mesh.Rate{mesh.Rate11, mesh.Rate54}[rng.IntN(2)])
				owed++
			}
		}
		r.runFor(time.Minute)
		c := r.channels[0]
		if r.done != owed || c.exchanges != 0 || c.backlogged != 0 || len(c.emitting) != 0 || r.Deadline() != mesh.Never {
			t.Fatalf("seed %d: %d of %d frames done; %+v", seed, r.done, owed, c)
		}
	}
}
