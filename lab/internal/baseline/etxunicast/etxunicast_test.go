package etxunicast_test

import (
	"math"
	"testing"
	"time"

	"github.com/soarmesh/soarmesh/lab/internal/medium"
	"github.com/soarmesh/soarmesh/lab/internal/sim"
	"github.com/soarmesh/soarmesh/lab/internal/topology"
	"github.com/soarmesh/soarmesh/mesh"
)

func scenario(t *testing.T, spec string, flows ...sim.Flow) sim.Scenario {
	t.Helper()
	top, err := topology.Load(spec)
	if err != nil {
		top, err = topology.Parse("test", "from,to,delivery,rate\n"+spec)
	}
	if err != nil {
		t.Fatal(err)
	}
	return sim.Scenario{Config: sim.Config{Topology: top, Protocol: "etx-unicast"}, Flows: flows, WarmUp: 30 * time.Second, Duration: 5 * time.Second}
}

func run(t *testing.T, sc sim.Scenario) sim.Result {
	t.Helper()
	r, err := sim.Run(t.Context(), sc)
	if err != nil || r.Faults.Err() != nil {
		t.Fatal(err, r.Faults)
	}
	return r
}

func TestSevenTriesOnTheDiamond(t *testing.T) {
	r := run(t, scenario(t, "diamond", sim.Flow{To: 6, Size: 100, Load: 100}))
	// Every packet takes delivery/0.2 tries, and each one delivered takes a second hop.
	if want := 1 - math.Pow(0.8, 7); math.Abs(float64(r.DeliveryRatio)-want) > 0.05 || math.Abs(float64(r.TransmissionsPerPacket)-6) > 0.5 {
		t.Errorf("delivery %v, want %v; %v transmissions, want 6", r.DeliveryRatio, want, r.TransmissionsPerPacket)
	}
}

func TestBestLoadReachesWhatThePathCanCarry(t *testing.T) {
	// Saturated, the source takes half the channel for a hop that needs a third of it.
	sc := scenario(t, "a,b,1,\nb,a,1,\nb,c,0.5,\nc,b,1,\n", sim.Flow{To: 2})
	saturated := run(t, sc).GoodputKbps
	sc.BestLoad = true
	best := run(t, sc).GoodputKbps
	limit := 8 * 1.4 / (3 * (mesh.Rate6.Cost(1508) + medium.AckTime(mesh.Rate6))).Seconds()
	if saturated > 0.6*limit || best < 0.85*limit || best > limit {
		t.Errorf("saturated %.0f kb/s and best %.0f, of a limit of %.0f", saturated, best, limit)
	}
}

func TestRoutesByAirtimeAtTheBestRate(t *testing.T) {
	sc := scenario(t, "a,b,1,\nb,a,1,\nb,c,1,\nc,b,1,\na,c,1,1\nc,a,1,1\n", sim.Flow{To: 2, Load: 1500})
	sc.Rates = mesh.DSSSRates()
	if r := run(t, sc); r.DeliveryRatio < 0.99 || r.TransmissionsPerPacket < 2 {
		t.Errorf("only two hops at 11 Mb/s carry the load: delivery %v in %v transmissions", r.DeliveryRatio, r.TransmissionsPerPacket)
	}
}

func TestPingPassesAFlood(t *testing.T) {
	r := run(t, scenario(t, "chain:hops=2,skip=0", sim.Flow{To: 2}, sim.Flow{To: 2, Traffic: sim.TrafficPing}))
	if ping := r.Flows[1]; ping.DeliveryRatio < 0.99 || ping.DelayP95Ms > 100 {
		t.Errorf("delivery %v, 95th percentile %v ms", ping.DeliveryRatio, ping.DelayP95Ms)
	}
}

func TestCablesAndChannelsAddCapacity(t *testing.T) {
	one := run(t, scenario(t, "chain:hops=1", sim.Flow{To: 1})).GoodputKbps
	if three := run(t, scenario(t, "chain:hops=3,cable=2,channels=3", sim.Flow{To: 3})).GoodputKbps; three < 0.97*one {
		t.Errorf("radio, cable and radio carry %.0f kb/s, and one hop %.0f", three, one)
	}
}
