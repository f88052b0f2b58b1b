package cabletest

import (
	"math"
	"slices"
	"testing"
	"time"

	"github.com/soarmesh/soarmesh/internal/node"
	"github.com/soarmesh/soarmesh/lab/internal/sim"
	"github.com/soarmesh/soarmesh/lab/internal/topology"
	"github.com/soarmesh/soarmesh/linkstate"
	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/wire"
)

// plainShare is the payload in an Ethernet packet of plain TCP.
const plainShare = 1448.0 / 1514

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func modem(mbps mesh.Capacity, delay time.Duration) topology.Bottleneck {
	return topology.Bottleneck{Capacity: mbps * mesh.Mbps, Delay: delay, Queue: topology.DefaultQueue}
}

func cable(a, b sim.Index, along topology.Bottleneck) []topology.Link {
	links := topology.Both(a, b, 1)
	for i := range links {
		links[i].Rate, links[i].Bottleneck = mesh.Wired, along
	}
	return links
}

// begin returns a mesh that has had a few idle seconds.
func begin(t *testing.T, config sim.Config, nodes int, links ...[]topology.Link) *sim.Sim {
	t.Helper()
	all := make([]topology.Node, nodes)
	for i := range all {
		all[i].Name = string(rune('a' + i))
	}
	var err error
	config.Topology, err = topology.New("cables", all, slices.Concat(links...))
	must(t, err)
	s, err := sim.New(config)
	must(t, err)
	t.Cleanup(func() {
		if f := s.Faults(); f.Err() != nil || f.Spins > 0 {
			t.Errorf("faults: %+v", f)
		}
		s.Close()
	})
	s.Run(8 * time.Second)
	return s
}

func start(t *testing.T, s *sim.Sim, flow sim.Flow) *sim.Running {
	t.Helper()
	f, err := s.AddFlow(flow)
	must(t, err)
	return f
}

func measure(s *sim.Sim, settle, d time.Duration) sim.Result {
	s.Run(settle)
	s.Measure()
	s.Run(d)
	return s.Result()
}

// advertised returns a cable as its far end's graph has it.
func advertised(s *sim.Sim, from, to sim.Index) linkstate.Cable {
	g := s.Node(to).Graph()
	iface, _ := s.Topology().Nodes[from].Iface(topology.Cable)
	return g.Cable(linkstate.Link{From: from, To: to, Iface: iface, Rate: mesh.Wired})
}

func wantCapacity(t *testing.T, s *sim.Sim, from, to sim.Index, mbps mesh.Capacity) {
	t.Helper()
	if got := advertised(s, from, to).Capacity / mesh.Mbps; math.Abs(math.Log(float64(got/mbps))) > math.Log(1.3) {
		t.Errorf("at %v, %d advertises %.3g Mb/s to %d, want %g", s.Now(), from, got, to, mbps)
	}
}

func TestAnIdleCableIsMeasuredEachWay(t *testing.T) {
	for _, c := range []struct {
		name     string
		down, up topology.Bottleneck
	}{
		{"ideal", topology.Bottleneck{}, topology.Bottleneck{}},
		{"adsl", modem(16, 10*time.Millisecond), modem(1, 10*time.Millisecond)},
		{"tunnel", modem(50, 100*time.Millisecond), topology.Bottleneck{Delay: 100 * time.Millisecond}},
		{"dial-up", modem(0.064, 0), modem(0.064, 0)},
		{"policers", topology.Bottleneck{Capacity: 2 * mesh.Mbps}, topology.Bottleneck{Capacity: 20 * mesh.Mbps}},
	} {
		t.Run(c.name, func(t *testing.T) {
			s := begin(t, sim.Config{}, 2, cable(0, 1, c.down)[:1], cable(0, 1, c.up)[1:])
			s.SetSkew(1, 100)
			s.Run(10 * time.Second)
			for from, b := range []topology.Bottleneck{c.down, c.up} {
				from, to := sim.Index(from), sim.Index(1-from)
				if b.Capacity == 0 {
					b.Capacity = mesh.FullCapacity
				}
				wantCapacity(t, s, from, to, b.Capacity/mesh.Mbps)
				// A mark takes time of its own on a slow cable.
				least := c.down.Delay + c.up.Delay
				if got := advertised(s, from, to).RoundTrip; got < least || got > least+2*time.Millisecond+b.Capacity.Time(300) {
					t.Errorf("%d advertises a round trip of %v, want %v", from, got, least)
				}
			}
		})
	}
}

func TestTCPFillsACableAndItsQueueStaysInTheNode(t *testing.T) {
	for name, b := range map[string]topology.Bottleneck{
		"2":          modem(2, 0),
		"20":         modem(20, 0),
		"2 far":      modem(2, 50*time.Millisecond),
		"2 bloated":  {Capacity: 2 * mesh.Mbps, Queue: 2 * time.Second},
		"2 policed":  {Capacity: 2 * mesh.Mbps},
		"20 policed": {Capacity: 20 * mesh.Mbps},
	} {
		t.Run(name, func(t *testing.T) {
			s := begin(t, sim.Config{}, 2, cable(0, 1, b))
			tcp := start(t, s, sim.Flow{To: 1, Traffic: sim.TrafficTCP})
			ping := start(t, s, sim.Flow{To: 1, Traffic: sim.TrafficPing, Interval: 100 * time.Millisecond})
			r := measure(s, 2*time.Second, max(2*time.Second, b.Capacity.Time(2e6)))
			t.Logf("TCP: %.0f kb/s; ping: %.1f ms", tcp.Result().GoodputKbps, ping.Result().DelayP50Ms)
			if got, plain := tcp.Result().GoodputKbps, plainShare*float64(b.Capacity/mesh.Kbps); got < 0.8*plain {
				t.Errorf("TCP got %.0f kb/s, and plain TCP would get %.0f", got, plain)
			}
			if r.TransmissionsPerPacket > 1.1 {
				t.Errorf("%.2f transmissions a packet", r.TransmissionsPerPacket)
			}
			if queued := float64(ping.Result().DelayP50Ms) - float64(2*b.Delay.Milliseconds()); queued > 25 {
				t.Errorf("a ping waits %.0f ms behind TCP", queued)
			}
		})
	}
}

func TestEveryProtocolIsPaced(t *testing.T) {
	for _, name := range slices.DeleteFunc(node.Protocols(), func(name string) bool { return name == "soar-paper" }) {
		t.Run(name, func(t *testing.T) {
			s := begin(t, sim.Config{Protocol: name}, 2, cable(0, 1, modem(2, time.Millisecond)))
			start(t, s, sim.Flow{To: 1, Load: 4000})
			if r := measure(s, 2*time.Second, 5*time.Second); r.GoodputKbps < 1500 || r.TransmissionsPerPacket > 1.15 {
				t.Errorf("%.0f kb/s of 2000, with %.2f transmissions a packet", r.GoodputKbps, r.TransmissionsPerPacket)
			}
		})
	}
}

func TestThePaceFollowsAChange(t *testing.T) {
	s := begin(t, sim.Config{}, 2, cable(0, 1, topology.Bottleneck{}))
	start(t, s, sim.Flow{To: 1, Load: 12000})
	for _, b := range []topology.Bottleneck{
		modem(2, 0), modem(10, 0), {Capacity: 3 * mesh.Mbps}, modem(3, 40*time.Millisecond), modem(0.5, 0), modem(5, 0),
	} {
		must(t, s.SetLinks(cable(0, 1, b)...))
		if r := measure(s, 4*time.Second, 2*time.Second); r.GoodputKbps < 0.75*float64(b.Capacity/mesh.Kbps) || r.TransmissionsPerPacket > 1.15 {
			t.Errorf("on %+v, %.0f kb/s with %.2f transmissions a packet", b, r.GoodputKbps, r.TransmissionsPerPacket)
		}
		wantCapacity(t, s, 0, 1, b.Capacity/mesh.Mbps)
	}
}

// Each of these looks like a bottleneck at first sight.
func TestAFastCableIsNotTakenForSlow(t *testing.T) {
	lossy := cable(0, 1, topology.Bottleneck{})
	lossy[0].Delivery, lossy[1].Delivery = 0.85, 0.85
	for name, happen := range map[string]func(*sim.Sim) error{
		"longer way": func(s *sim.Sim) error {
			return s.SetLinks(cable(0, 1, topology.Bottleneck{Delay: 30 * time.Millisecond})...)
		},
		"loss": func(s *sim.Sim) error { return s.SetLinks(lossy...) },
		"outage": func(s *sim.Sim) error {
			s.Silence(1, true)
			s.After(500*time.Millisecond, func() { s.Silence(1, false) })
			return nil
		},
		"restart": func(s *sim.Sim) error { s.Kill(1); return s.Restart(1) },
	} {
		t.Run(name, func(t *testing.T) {
			s := begin(t, sim.Config{}, 2, cable(0, 1, topology.Bottleneck{}))
			start(t, s, sim.Flow{To: 1, Load: 3000})
			s.Run(time.Second)
			must(t, happen(s))
			if r := measure(s, 3*time.Second, 6*time.Second); r.GoodputKbps < 2900 {
				t.Errorf("%.0f kb/s of 3000", r.GoodputKbps)
			}
			wantCapacity(t, s, 0, 1, 100)
		})
	}
}

func TestRoutesGoByCapacityAndDelay(t *testing.T) {
	for name, c := range map[string]struct {
		along   topology.Bottleneck
		hops    sim.Index
		byCable bool
	}{
		"ideal cable":          {topology.Bottleneck{}, 1, true},
		"modem":                {modem(2, 0), 1, false},
		"tunnel":               {topology.Bottleneck{Delay: 100 * time.Millisecond}, 3, false},
		"bridge":               {modem(20, 2*time.Millisecond), 2, true},
		"modem past many hops": {modem(2, 0), 5, true},
	} {
		t.Run(name, func(t *testing.T) {
			links := cable(0, c.hops, c.along)
			for i := range c.hops {
				links = append(links, topology.Both(i, i+1, 1)...)
			}
			s := begin(t, sim.Config{Rates: []mesh.Rate{mesh.Rate6}}, int(c.hops)+1, links)
			packets := map[bool]int{}
			s.Tap(func(f *sim.Frame) { packets[f.Rate == mesh.Wired] += f.Packets })
			start(t, s, sim.Flow{To: c.hops, Traffic: sim.TrafficPing})
			if s.Run(2 * time.Second); packets[c.byCable] == 0 || packets[!c.byCable] > 0 {
				t.Errorf("%d packets went by cable and %d by radio", packets[true], packets[false])
			}
		})
	}
}

func TestAnUnusedCableIsFoundToHaveImproved(t *testing.T) {
	s := begin(t, sim.Config{Rates: []mesh.Rate{mesh.Rate6}}, 2, cable(0, 1, modem(1, 0)), topology.Both(0, 1, 1))
	s.Run(5 * time.Minute)
	wantCapacity(t, s, 0, 1, 1)
	must(t, s.SetLinks(cable(0, 1, modem(30, 0))...))
	s.Run(130 * time.Second)
	wantCapacity(t, s, 0, 1, 30)
}

// Three nodes share a switch, and c's port is slow.
func TestASwitchFloodsNoTrafficAndEachPortHasItsPace(t *testing.T) {
	for _, name := range slices.DeleteFunc(node.Protocols(), func(name string) bool { return name == "soar-paper" }) {
		t.Run(name, func(t *testing.T) {
			slow := modem(1, 0)
			s := begin(t, sim.Config{Protocol: name}, 3, cable(0, 1, topology.Bottleneck{}), cable(0, 2, slow), cable(1, 2, slow))
			flooded := 0
			s.Tap(func(f *sim.Frame) {
				if h, _, _ := wire.ParseHeader(f.Bytes); h.Receiver == mesh.Broadcast {
					flooded += f.Packets
				}
			})
			toB, toC := start(t, s, sim.Flow{To: 1, Load: 8000}), start(t, s, sim.Flow{To: 2, Load: 2000})
			measure(s, time.Second, 3*time.Second)
			if b, c := toB.Result().GoodputKbps, toC.Result().GoodputKbps; b < 7500 || c < 700 || flooded > 0 {
				t.Errorf("b got %.0f kb/s of 8000 and c %.0f of 1000, and %d packets were flooded", b, c, flooded)
			}
			// What c no longer hears must not count as lost.
			for _, n := range s.Node(2).Neighbors(s.Clock(2)) {
				if n.Rates[0].In < 0.99 {
					t.Errorf("c hears %.2f of %v", n.Rates[0].In, n.ID)
				}
			}
		})
	}
}
