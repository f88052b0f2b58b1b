package etxunicast_test

import (
	"testing"
	"time"

	"github.com/soarmesh/soarmesh/lab/internal/sim"
	"github.com/soarmesh/soarmesh/lab/internal/topology"
	"github.com/soarmesh/soarmesh/mesh"
)

// meanTCP returns the goodput between a scenario's ends, over the seeds from one.
func meanTCP(t *testing.T, sc sim.Scenario, seeds uint64) (kbps float64) {
	sc.Flows = []sim.Flow{{From: sc.Topology.Ends.From, To: sc.Topology.Ends.To, Traffic: sim.TrafficTCP}}
	for sc.Seed = 1; sc.Seed <= seeds; sc.Seed++ {
		kbps += run(t, sc).GoodputKbps / float64(seeds)
	}
	return kbps
}

func autoRates(t *testing.T, sc sim.Scenario) sim.Scenario {
	var err error
	if sc.Rates, err = sc.Topology.ParseRates("auto"); err != nil {
		t.Fatal(err)
	}
	return sc
}

// Short probes cross these links at rates, and over distances, that full frames do not.
func TestAutomaticRatesHoldUnderLossByLength(t *testing.T) {
	sc := scenario(t, "chain:hops=4,spacing=26,rates=signal,sigma=3,beta=3.3")
	sc.Medium.LossByLength, sc.Rates = true, []mesh.Rate{mesh.Rate18}
	fixed, auto := meanTCP(t, sc, 1), meanTCP(t, autoRates(t, sc), 2)
	if t.Logf("%.0f kb/s, and %.0f at the best fixed rate", auto, fixed); auto < 0.85*fixed || fixed < 2500 {
		t.Error("want 0.85 of the fixed rate's, and that above 2500")
	}
}

func TestLeavesALinkThatOnlyProbesCross(t *testing.T) {
	sc := scenario(t, "a,b,1,\nb,a,1,\nb,c,1,\nc,b,1,\na,c,0.02,\nc,a,0.02,\n", sim.Flow{To: 2, Load: 500})
	sc.Medium.LossByLength = true
	if r := run(t, sc); r.DeliveryRatio < 0.98 || r.TransmissionsPerPacket > 2.2 {
		t.Errorf("delivery %v in %v transmissions, want two clean hops", r.DeliveryRatio, r.TransmissionsPerPacket)
	}
}

// Link state has the direct link as the cheapest of all, so b is no nearer than a.
func TestGoesRoundADeadLinkBeforeLinkStateKnows(t *testing.T) {
	s := settled(t, "a,b,1,\nb,a,1,\nb,c,0.8,\nc,b,1,\na,c,1,\nc,a,1,\n")
	f := addFlow(t, s, sim.Flow{To: 2, Interval: 10 * time.Millisecond, Packets: 100})
	if err := s.SetLinks(topology.Link{From: 0, To: 2}); err != nil {
		t.Fatal(err)
	}
	s.Run(time.Second)
	if s.Finish(); f.Result().DeliveryRatio < 0.9 {
		t.Errorf("%d of 100 arrived", f.Result().Delivered)
	}
}

// The figures are from ns-3 3.37: 802.11n ad hoc with Minstrel-HT, on the same links with fixed routes.
func TestTCPOnSitesIsNearNS3(t *testing.T) {
	for _, c := range []struct {
		site     string
		ns3      float64
		duration time.Duration
		seeds    uint64
	}{{"strong", 21982, 5 * time.Second, 1}, {"street", 2821, 10 * time.Second, 3}} {
		sc := autoRates(t, scenario(t, c.site))
		sc.Duration = c.duration
		got := meanTCP(t, sc, c.seeds)
		if t.Logf("%s: %.0f kb/s, and ns-3 %.0f", c.site, got, c.ns3); got < 0.9*c.ns3 || got > 1.1*c.ns3 {
			t.Errorf("%s is not within 10%%", c.site)
		}
	}
}

func TestTheCardChoosesRatesOnlyOnSites(t *testing.T) {
	for spec, want := range map[string]bool{"strong": true, "chain:hops=2,spacing=10,rates=signal": false} {
		s := settled(t, spec)
		chose := false
		s.Tap(func(f *sim.Frame) { chose = chose || f.Rate != mesh.Rate6 })
		addFlow(t, s, sim.Flow{To: 2, Load: 100})
		if s.Run(time.Second); chose != want || s.Result().Delivered == 0 {
			t.Errorf("%s: the card chose a rate: %v; %d packets arrived", spec, chose, s.Result().Delivered)
		}
	}
}

// A relay's frames to one neighbour overtake its probes, and those to the other.
func TestAggregatesKeepWithinTheReplayWindow(t *testing.T) {
	s := settled(t, "strong")
	addFlow(t, s, sim.Flow{To: 2, Size: 100, Load: 6000})
	addFlow(t, s, sim.Flow{From: 2, To: 0, Load: 30000})
	s.Run(2 * time.Second)
	s.Finish()
	for i := range sim.Index(3) {
		if replayed := s.Node(i).Counters().Replayed; replayed > 0 {
			t.Errorf("node %d took %d frames for replays", i, replayed)
		}
	}
}

// A card full of this flood would hold 40 ms.
func TestPingPassesAFloodOfAggregates(t *testing.T) {
	s := settled(t, "street")
	addFlow(t, s, sim.Flow{To: 1, Load: 30000})
	ping := addFlow(t, s, sim.Flow{To: 1, Traffic: sim.TrafficPing})
	s.Run(2 * time.Second)
	s.Finish()
	if r := ping.Result(); r.DeliveryRatio < 0.95 || r.DelayP50Ms > 25 {
		t.Errorf("pings: delivery %v, median %v ms", r.DeliveryRatio, r.DelayP50Ms)
	}
}

func settled(t *testing.T, spec string) *sim.Sim {
	config := scenario(t, spec).Config
	config.Rates = []mesh.Rate{mesh.Rate6}
	s, err := sim.New(config)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(s.Close)
	s.Run(20 * time.Second)
	s.Measure()
	return s
}

func addFlow(t *testing.T, s *sim.Sim, flow sim.Flow) *sim.Running {
	f, err := s.AddFlow(flow)
	if err != nil {
		t.Fatal(err)
	}
	return f
}
