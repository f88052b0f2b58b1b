package linkstate

import (
	"math"
	"testing"
	"time"

	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/wire"
)

// stream makes a node send full frames at whatever rate pick gives.
func (n *testNet) stream(node int, gap time.Duration, pick func() mesh.Rate) {
	n.nodes[node].trafficGap = gap
	n.nodes[node].traffic = func() (mesh.Rate, int) { return pick(), 1400 }
}

func at(rate mesh.Rate) func() mesh.Rate { return func() mesh.Rate { return rate } }

func TestProbesTellAFifthFromTwoFifths(t *testing.T) {
	for seed := range uint64(10) {
		n := newNet(t, seed, 2)
		n.link(0, 1, 0.2)
		n.link(1, 0, 0.4)
		n.run(2 * time.Minute)
		there, back := n.nodes[1].Neighbors(n.now)[0].Rates[0], n.nodes[0].Neighbors(n.now)[0].Rates[0]
		// Three standard errors of 400 probes. Hysteresis adds to that in what is advertised.
		if math.Abs(there.In-0.2) > 0.06 || math.Abs(back.In-0.4) > 0.075 || back.Out >= 0.3 || there.Out <= 0.3 {
			t.Errorf("seed %d: %+v and %+v", seed, there, back)
		}
		if got := n.nodes[0].Neighbors(n.now)[0]; got.ETX < 8 || got.ETX > 20 || got.OneWay || got.Signal != -60 {
			t.Errorf("seed %d: %+v, want an ETX near 12.5", seed, got)
		}
	}
}

func TestNoiseCausesFewUpdates(t *testing.T) {
	n := newNet(t, 1, 2).chain(0.3)
	n.run(time.Minute)
	before := n.nodes[1].db.self.parts[0].seq
	n.run(10 * time.Minute)
	n.stream(0, 5*time.Millisecond, at(mesh.Rate6))
	n.run(2 * time.Minute)
	if updates := n.nodes[1].db.self.parts[0].seq - before; updates > 8 {
		t.Errorf("%d updates in twelve minutes of a steady link", updates)
	}
}

func TestLuckDoesNotAdvertiseAHopelessLink(t *testing.T) {
	for seed := range uint64(30) {
		n := newNet(t, seed, 3).chain(1)
		n.link(0, 2, 0.02)
		n.link(2, 0, 1)
		for range 180 {
			if n.run(time.Second); n.delivery(2, 0, 2, mesh.Rate6) > 0.25 {
				t.Fatalf("seed %d: a 2%% link is advertised as %.2f", seed, n.delivery(2, 0, 2, mesh.Rate6))
			}
		}
	}
}

func TestOverheardFramesCountByTheirSize(t *testing.T) {
	n := newNet(t, 1, 2).chain(1)
	n.run(warm)
	n.drop = func(_, _ int, f testFrame) bool { return len(f.body) > 1000 && n.rand.IntN(2) == 0 }
	large := false
	n.nodes[0].trafficGap = 5 * time.Millisecond
	n.nodes[0].traffic = func() (mesh.Rate, int) {
		if large = !large; large {
			return mesh.Rate6, 1400
		}
		return mesh.Rate6, 20
	}
	n.run(10 * time.Second)
	// Half of weight 6 and all of weight 1, where counting frames would give 0.75.
	if got := n.delivery(0, 0, 1, mesh.Rate6); math.Abs(got-4.0/7) > 0.06 {
		t.Errorf("delivery %.3f, want 4/7", got)
	}
}

func TestUnicastFramesWeighNothing(t *testing.T) {
	n := newNet(t, 1, 2).chain(1)
	n.run(warm)
	from := n.nodes[0]
	for i := range 500 {
		b := &from.builder
		b.Reset(0, from.counters[0], testFrameLimit)
		from.counters[0]++
		b.Rate, b.Receiver = mesh.Rate6, testID(1)
		b.Add(typeTraffic, wire.UseData, make([]byte, 1000))
		if from.Piggyback(n.now, b); b.Usage()[wire.UseProbe] > 0 {
			t.Fatal("a probe rides in a unicast frame")
		}
		h := wire.Header{Receiver: b.Receiver, Sender: from.self, Rate: b.Rate, Tally: from.Stamp(n.now, b), Boot: from.origin.boot, Counter: b.Counter}
		if i%5 == 0 {
			if err := n.play(1, testFrame{h, b.Rate, b.Body()}); err != nil {
				t.Fatal(err)
			}
		}
		n.run(10 * time.Millisecond)
	}
	if got := n.nodes[1].Neighbors(n.now)[0].Rates[0].In; got != 1 {
		t.Errorf("delivery %v", got)
	}
}

func TestEstimateSurvivesWrappingAndReordering(t *testing.T) {
	var e estimate
	frame := func(i int) wire.Header { return wire.Header{Counter: wire.Counter(i), Tally: wire.Tally(6 * i)} }
	for i := 0; i < 40000; i += 4 {
		e.hit(0, frame(i+1), 1400)
		e.hit(0, frame(i), 1400)
	}
	e.fold(0, minFade)
	if got := e.own(); math.Abs(got-0.5) > 0.001 {
		t.Errorf("delivery %v, want 0.5", got)
	}
}

func TestStepChangeOutweighsALongHistory(t *testing.T) {
	n := newNet(t, 1, 2).chain(1)
	n.run(5 * time.Minute)
	n.link(0, 1, 0.4)
	n.until(10*time.Second, "down", func() bool { return n.delivery(0, 0, 1, mesh.Rate6) < 0.7 })
	n.run(5 * time.Minute)
	n.link(0, 1, 1)
	n.until(15*time.Second, "up", func() bool { return n.delivery(0, 0, 1, mesh.Rate6) > 0.8 })
}

func TestCongestionIsNotADeadLink(t *testing.T) {
	for _, congested := range []bool{true, false} {
		n := newNet(t, 1, 3).chain(1)
		n.run(warm)
		if congested {
			n.stream(2, 3*time.Millisecond, at(mesh.Rate6))
		}
		n.run(time.Second)
		n.link(0, 1, 0)
		n.run(3 * time.Second)
		if kept := n.delivery(1, 0, 1, mesh.Rate6) > 0.9; kept != congested {
			t.Errorf("congested %v: after three seconds of silence, kept %v", congested, kept)
		}
	}
}
