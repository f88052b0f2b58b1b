package multicast

import (
	"fmt"
	"net/netip"
	"os"
	"slices"
	"testing"
	"time"

	"github.com/soarmesh/soarmesh/internal/node"
	"github.com/soarmesh/soarmesh/lab/internal/sim"
	"github.com/soarmesh/soarmesh/lab/internal/topology"
	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/wire"
)

const (
	warmUp = 20 * time.Second
	// site is five nodes in a line, with fading links and hidden terminals.
	site = "street"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// start returns a settled mesh. The test fails if a host gets a packet twice or
// wrongly, or if a node spins or keeps a buffer.
func start(t *testing.T, config sim.Config) *sim.Sim {
	s := must(sim.New(config))
	s.Run(warmUp)
	s.Measure()
	t.Cleanup(func() {
		s.Finish()
		s.Run(8 * time.Second)
		if f := s.Faults(); f.Err() != nil || f.Spins > 0 {
			t.Errorf("faults: %+v", f)
		}
		for i := range config.Topology.Nodes {
			if n := s.Node(sim.Index(i)); n != nil && n.BuffersInUse() > 0 {
				t.Errorf("node %d keeps %d buffers", i, n.BuffersInUse())
			}
		}
	})
	return s
}

func each(t *testing.T, topo *topology.Topology, body func(*testing.T, *sim.Sim)) {
	for _, name := range node.Multicasts() {
		t.Run(name, func(t *testing.T) {
			body(t, start(t, sim.Config{Topology: topo, Multicast: name, Rates: must(topo.ParseRates(rates(topo)))}))
		})
	}
}

// alsoOnSite is each on a chain, and on the site.
func alsoOnSite(t *testing.T, chain string, body func(*testing.T, *sim.Sim)) {
	for _, spec := range []string{chain, site} {
		t.Run(spec, func(t *testing.T) { each(t, load(spec), body) })
	}
}

// rates leaves the site at 6 Mb/s, where its two-hop links are open half of the time.
func rates(t *topology.Topology) string {
	if t.Site != nil {
		return "6"
	}
	if len(t.Rates()) > 1 {
		return "auto"
	}
	return ""
}

func load(spec string) *topology.Topology { return must(topology.Load(spec)) }

func linked(count int, links ...[]topology.Link) *topology.Topology {
	nodes := make([]topology.Node, count)
	for i := range nodes {
		nodes[i].Name = fmt.Sprint("n", i)
	}
	return must(topology.New("test", nodes, slices.Concat(links...)))
}

// stream begins a flow from the first node, once its members have had 2 s to join.
func stream(s *sim.Sim, kbps float64, members ...sim.Index) *sim.Running {
	flow := must(s.AddFlow(sim.Flow{Members: members, Load: kbps, Delay: 2 * time.Second}))
	s.Run(flow.Delay - time.Millisecond)
	s.Measure()
	return flow
}

func wantDelivery(t *testing.T, least float64, members ...sim.MemberResult) {
	t.Helper()
	for _, m := range members {
		if !(float64(m.DeliveryRatio) >= least) {
			t.Errorf("%s got %.3f of the packets, want %v", m.Name, m.DeliveryRatio, least)
		}
	}
}

func TestMembersGetEveryPacketOnceAndInOrder(t *testing.T) {
	for spec, members := range map[string][]sim.Index{
		"diamond":                     {1, 2, 6},
		"chain:delivery=0.7,skip=0.3": {2, 3, 4},
		"chain:channels=2,cable=3":    {1, 3, 4},
		"random:rates=signal":         {2, 5, 7},
		site:                          {2, 3, 4},
	} {
		t.Run(spec, func(t *testing.T) {
			each(t, load(spec), func(t *testing.T, s *sim.Sim) {
				flow := stream(s, 200, members...)
				s.Run(12 * time.Second) // Some 200 packets: of fewer than 100, 0.99 would mean all.
				r := s.Finish()
				if wantDelivery(t, 0.99, flow.Result().Members...); r.Faults.Reordered > 0 {
					t.Errorf("%d packets came out of order", r.Faults.Reordered)
				}
			})
		})
	}
}

// Automatic rates leave a link little margin, so a fade closes it for many tries.
func TestMORPRidesOutFadesAtAutomaticRates(t *testing.T) {
	const seeds = 4
	topo, mean := load(site), 0.0
	for seed := range uint64(seeds) {
		s := start(t, sim.Config{Topology: topo, Multicast: "morp", Rates: must(topo.ParseRates("auto")), Seed: seed})
		flow := stream(s, 200, 2, 3, 4)
		s.Run(5 * time.Second)
		s.Finish()
		mean += float64(flow.Result().Members[2].DeliveryRatio) / seeds
	}
	if t.Logf("the farthest member got %.3f", mean); mean < 0.98 {
		t.Error("want 0.98")
	}
}

func TestASourceBranchesOverItsInterfaces(t *testing.T) {
	each(t, load("chain:channels=2"), func(t *testing.T, s *sim.Sim) {
		flow := must(s.AddFlow(sim.Flow{From: 2, Members: []sim.Index{0, 4}, Load: 200, Delay: 2 * time.Second}))
		s.Run(5 * time.Second)
		s.Finish()
		wantDelivery(t, 1, flow.Result().Members...)
	})
}

func TestAGroupWithNoMembersCostsNoAirtime(t *testing.T) {
	alsoOnSite(t, "chain", func(t *testing.T, s *sim.Sim) {
		flow, frames := stream(s, 200, 2, 4), 0
		s.Tap(func(f *sim.Frame) { frames += f.Packets + f.Usage[wire.UseAck] })
		s.Run(time.Second)
		groups, streams := s.Node(4).Groups(), s.Node(4).Streams()
		if len(groups) != 1 || !groups[0].Joined || !slices.Equal(groups[0].Members, []mesh.NodeID{topology.ID(2)}) {
			t.Errorf("a member sees the groups %+v", groups)
		}
		if len(streams) != 1 || streams[0].Delivered < 10 || streams[0].Expected != streams[0].Delivered || frames == 0 {
			t.Errorf("a member sees the streams %+v", streams)
		}
		for _, member := range flow.Members {
			if err := s.Reconfigure(member, func(c *node.Config) { c.Groups = nil }); err != nil {
				t.Fatal(err)
			}
		}
		s.Run(time.Second)
		frames = 0
		if s.Run(2 * time.Second); frames > 0 || s.Node(0).Counters().NoMembers == 0 {
			t.Errorf("frames go on, with %+v", s.Node(0).Counters())
		}
	})
}

func TestADeadMemberDoesNotStallTheOthers(t *testing.T) {
	alsoOnSite(t, "chain", func(t *testing.T, s *sim.Sim) {
		flow := stream(s, 800, 2, 3, 4)
		s.Run(time.Second)
		s.Kill(4)
		s.Run(4 * time.Second)
		s.Finish()
		wantDelivery(t, 0.99, flow.Result().Members[:2]...)
	})
}

func TestPacketsGoRoundADeadRelay(t *testing.T) {
	each(t, load("grid:size=3,skip=0"), func(t *testing.T, s *sim.Sim) {
		flow := stream(s, 200, 2, 6, 8)
		s.Run(time.Second)
		s.Kill(1)
		s.Run(5 * time.Second)
		s.Finish()
		wantDelivery(t, 0.97, flow.Result().Members...)
	})
}

func TestAPoorMemberDoesNotStallTheOthers(t *testing.T) {
	poor := []topology.Link{{From: 0, To: 3, Delivery: 0.1}, {From: 3, To: 0, Delivery: 0.5}}
	each(t, linked(4, topology.Both(0, 1, 1), topology.Both(0, 2, 0.9), topology.Both(1, 2, 1), poor), func(t *testing.T, s *sim.Sim) {
		// The poor member alone would need three times the channel.
		flow := stream(s, 1600, 1, 2, 3)
		s.Run(3 * time.Second)
		s.Finish()
		members := flow.Result().Members
		wantDelivery(t, 0.99, members[:2]...)
		wantDelivery(t, 0.05, members[2])
	})
}

func TestMoreMembersThanAHeaderNames(t *testing.T) {
	// Forty arms of two hops: no header has room for all the relays.
	const arms = 40
	var links [][]topology.Link
	var members []sim.Index
	for i := sim.Index(1); i <= arms; i++ {
		links, members = append(links, topology.Both(0, i, 0.9), topology.Both(i, i+arms, 0.9)), append(members, i+arms)
	}
	star := linked(2*arms+1, links...)
	s := start(t, sim.Config{Topology: star, MTU: node.DefaultMTU, Rates: []mesh.Rate{mesh.Rate24}})
	for _, name := range node.Multicasts() {
		if err := s.Reconfigure(0, func(c *node.Config) { c.Multicast = name }); err != nil {
			t.Fatal(err)
		}
		flow := must(s.AddFlow(sim.Flow{Members: members, Load: 50, Packets: 10, Delay: 5 * time.Second}))
		s.Run(10 * time.Second)
		if r := flow.Result(); r.DeliveryRatio < 0.99 {
			t.Errorf("%s delivered %.3f", name, r.DeliveryRatio)
		}
	}
}

func TestSaturatingMulticastLeavesRoomForUnicastAndLinkState(t *testing.T) {
	each(t, load("chain"), func(t *testing.T, s *sim.Sim) {
		group := stream(s, 0, 2, 3, 4)
		s.Run(time.Second)
		unicast := must(s.AddFlow(sim.Flow{From: 0, To: 4, Load: 200}))
		joined := netip.MustParseAddr("ff05::7")
		if err := s.Reconfigure(1, func(c *node.Config) { c.Groups = []netip.Addr{joined} }); err != nil {
			t.Fatal(err)
		}
		s.Run(3 * time.Second)
		if !s.Converged() || !slices.ContainsFunc(s.Node(4).Groups(), func(g node.Group) bool { return g.Address == joined }) {
			t.Error("link state did not get through")
		}
		s.Finish()
		if u, g := unicast.Result(), group.Result(); u.DeliveryRatio < 0.99 || g.GoodputKbps < 600 {
			t.Errorf("unicast got %.3f of its packets, and the group %.0f kb/s", u.DeliveryRatio, g.GoodputKbps)
		}
	})
}

func TestNodesThatRestartCarryOn(t *testing.T) {
	alsoOnSite(t, "chain:hops=2,skip=0", func(t *testing.T, s *sim.Sim) {
		flow := stream(s, 100, s.Topology().Ends.To)
		for _, i := range []sim.Index{0, 1} {
			if err := s.Restart(i); err != nil {
				t.Fatal(err)
			}
			s.Run(5 * time.Second)
		}
		s.Measure()
		s.Run(2 * time.Second)
		s.Finish()
		wantDelivery(t, 1, flow.Result().Members...)
	})
}

func TestBaselinesFollowATreeAndMendIt(t *testing.T) {
	for _, name := range []string{"odmrp", "admr"} {
		t.Run(name, func(t *testing.T) {
			s := start(t, sim.Config{Topology: load("grid:size=4,skip=0"), Multicast: name})
			flow := stream(s, 50, 3)
			s.Run(40 * time.Second)
			// A flood would take 16 transmissions, and the path takes 3.
			if r := s.Result(); r.DeliveryRatio < 0.95 || r.TransmissionsPerPacket > 7 {
				t.Errorf("delivered %.3f in %.1f transmissions each", r.DeliveryRatio, r.TransmissionsPerPacket)
			}
			s.Kill(1)
			s.Run(4 * time.Second)
			s.Measure()
			s.Run(5 * time.Second)
			s.Finish()
			wantDelivery(t, 0.9, flow.Result().Members...)
		})
	}
}

func TestThesisScenario(t *testing.T) {
	var means [2]Outcome
	const seeds = 5
	for i, c := range []Contender{MORP(2), ODMRP(9 * time.Second)} {
		for seed := range uint64(seeds) {
			o := must(Trial{Contender: c, Nodes: 20, Members: []int{5}, Duration: 30 * time.Second, Seed: 10 + seed}.Run(t.Context()))[0]
			means[i].Delivery, means[i].Cost = means[i].Delivery+o.Delivery/seeds, means[i].Cost+o.Cost/seeds
		}
	}
	if morp, odmrp := means[0], means[1]; morp.Delivery < 0.94 || morp.Delivery < odmrp.Delivery || morp.Cost > odmrp.Cost {
		t.Errorf("morp has %+v and odmrp %+v", morp, odmrp)
	}
}

func roofnet(t testing.TB) sim.Config {
	const path = "../../../../shared/data/roofnet.csv"
	if _, err := os.Stat(path); err != nil {
		t.Skip("the public data is absent:", err)
	}
	return sim.Config{Topology: load(path), Rates: []mesh.Rate{must(mesh.ParseRate("5.5"))}}
}

// sendBy sends 50 kb/s to some members by a multicast protocol, or by "unicast" to each.
func sendBy(s *sim.Sim, way string, from sim.Index, members []sim.Index, d time.Duration) sim.Result {
	flow := sim.Flow{From: from, Load: 50, Delay: joinTime}
	if way == "unicast" {
		for _, flow.To = range members {
			must(s.AddFlow(flow))
		}
	} else {
		flow.Members = members
		must(s, s.Reconfigure(from, func(c *node.Config) { c.Multicast = way }))
		must(s.AddFlow(flow))
	}
	s.Run(joinTime - time.Millisecond)
	s.Measure()
	s.Run(d)
	return s.Finish()
}

func TestRoofnet(t *testing.T) {
	s, members := start(t, roofnet(t)), []sim.Index{5, 12, 19, 26, 33}
	group, unicast := sendBy(s, "morp", 0, members, 10*time.Second), sendBy(s, "unicast", 0, members, 10*time.Second)
	if group.DeliveryRatio < 0.97 || group.AirtimeSeconds >= unicast.AirtimeSeconds {
		t.Errorf("delivered %.3f in %.2f s of airtime; unicast took %.2f s", group.DeliveryRatio, group.AirtimeSeconds, unicast.AirtimeSeconds)
	}
}
