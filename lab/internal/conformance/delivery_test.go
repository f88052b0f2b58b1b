package conformance

import (
	"reflect"
	"slices"
	"testing"
	"time"

	"github.com/soarmesh/soarmesh/forwarder"
	"github.com/soarmesh/soarmesh/internal/node"
	"github.com/soarmesh/soarmesh/lab/internal/sim"
	"github.com/soarmesh/soarmesh/lab/internal/topology"
	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/wire"
)

func TestDelivery(t *testing.T) {
	meshes := []struct {
		name, spec string
		rates      []mesh.Rate
		mtu        int
	}{
		{"chain", lossyChain, nil, node.DefaultMTU},
		{"diamond", "diamond:delivery=0.4", nil, node.MaxMTU},
		{"interfaces", "chain:hops=3,delivery=0.9,channels=2,cable=2", nil, node.MinMTU},
		{"rates", "chain:hops=3,spacing=60,rates=signal", []mesh.Rate{mesh.Rate6, mesh.Rate12, mesh.Rate24}, node.DefaultMTU},
		{site, site, nil, node.DefaultMTU},
	}
	for _, c := range meshes {
		t.Run(c.name, func(t *testing.T) {
			eachProtocol(t, func(t *testing.T, config sim.Config) {
				config.Rates, config.MTU = c.rates, c.mtu
				m := begin(t, c.spec, config)
				long := config.Protocol == "soar" || config.Protocol == "srcr"
				m.Tap(func(f *sim.Frame) {
					if len(f.Bytes) > wire.MaxFrame || len(f.Bytes) > c.mtu+wire.Headroom && (!long || f.Rate == mesh.Wired) {
						t.Fatalf("a frame of %d bytes at an MTU of %d", len(f.Bytes), c.mtu)
					}
				})
				pings := m.across(sim.Flow{Traffic: sim.TrafficPing, Packets: 100})
				m.Run(6 * time.Second)
				const headers = 28
				full := m.across(sim.Flow{Size: c.mtu - headers, Interval: 40 * time.Millisecond, Packets: 100})
				m.Run(6 * time.Second)
				stream := m.across(sim.Flow{Traffic: sim.TrafficTCP, Bytes: 100_000})
				if !m.RunUntil(time.Minute, stream.Done) || !stream.Result().Stream.Intact {
					t.Errorf("TCP got %+v", *stream.Result().Stream)
				}
				m.wantDelivery("pings", pings, 0.95)
				m.wantDelivery("packets of the MTU", full, 0.95)
				m.wantSound()
			})
		})
	}
}

func TestLonePacketDoesNotWait(t *testing.T) {
	eachProtocol(t, func(t *testing.T, config sim.Config) {
		m := begin(t, "chain:hops=3,skip=0", config)
		f := m.across(sim.Flow{Interval: 2 * time.Second, Packets: 5})
		m.Run(10 * time.Second)
		m.wantDelivery("lone packets", f, 1)
		if delay := f.Result().DelayP50Ms; delay > 100 {
			t.Errorf("a lone packet took %.0f ms over three clean hops", delay)
		}
	})
}

func TestNoLoops(t *testing.T) {
	alsoOnSite(t, ladder, func(t *testing.T, spec string, config sim.Config) {
		m := begin(t, spec, config)
		const traces = 30
		for range traces {
			m.With(m.from, func(now mesh.Time, n *node.Node) {
				_, err := n.Trace(now, topology.ID(m.to))
				must(t, err)
			})
			m.Run(100 * time.Millisecond)
		}
		m.Run(2 * time.Second)
		results := m.Node(m.from).Traces()
		if len(results) < traces*9/10 {
			t.Errorf("%d of %d traces came back", len(results), traces)
		}
		for _, r := range results {
			path := append([]mesh.NodeID{topology.ID(m.from), topology.ID(m.to)}, r.Relays...)
			if slices.Sort(path); len(slices.Compact(path)) != len(r.Relays)+2 {
				t.Errorf("a packet passed a node twice: %v", r.Relays)
			}
		}
		// Packets for a dead node are the ones that go round: every view of the mesh is then wrong.
		m.across(sim.Flow{Load: 200})
		m.Run(time.Second)
		m.Kill(m.to)
		m.Run(3 * time.Second)
		m.wantSound()
	})
}

func TestIdleMeshFallsSilentAndForgets(t *testing.T) {
	alsoOnSite(t, lossyChain, func(t *testing.T, spec string, config sim.Config) {
		m := begin(t, spec, config)
		flood := m.across(sim.Flow{})
		m.start(sim.Flow{From: m.to, To: m.from, Size: 100, Load: 50})
		m.Run(3 * time.Second)
		if got := flood.Result().GoodputKbps; got < 100 {
			t.Errorf("a saturating flow got %.0f kb/s", got)
		}
		m.wantSound()
		m.Run(forgetAfter)
		for i := range m.nodes {
			if flows := m.Node(i).Flows(m.Clock(i)); len(flows) > 0 {
				t.Errorf("node %d still lists %+v", i, flows)
			}
		}
		m.Measure()
		m.wantPings("after the pause")
	})
}

func TestFlowsAndAirtimeAreAccounted(t *testing.T) {
	eachProtocol(t, func(t *testing.T, config sim.Config) {
		m := begin(t, "chain:hops=2,delivery=0.7,skip=0", config)
		const packets = 100
		f := m.across(sim.Flow{Load: 300, Packets: packets})
		m.Run(6 * time.Second)
		delivered := uint64(f.Result().Delivered)
		for i, role := range []forwarder.Role{forwarder.Source, forwarder.Relay, forwarder.Destination} {
			var sent, received uint64
			for _, s := range m.Node(sim.Index(i)).Flows(m.Clock(sim.Index(i))) {
				if s.Protocol == config.Protocol && s.Source == topology.ID(m.from) && s.Destination == topology.ID(m.to) && s.Role == role {
					sent, received = sent+s.Sent, received+s.Received
				}
			}
			if role != forwarder.Destination && sent < delivered || role != forwarder.Source && received < delivered {
				t.Errorf("%d packets arrived, but the %s counts %d sent and %d received", delivered, role, sent, received)
			}
		}
		// Two hops at 0.7 need 2.86 transmissions.
		r := m.Result()
		if n := r.TransmissionsPerPacket; !(n > 2.4 && n < 10) || r.Airtime.Data <= r.Airtime.Headers {
			t.Errorf("%.2f transmissions a packet, and the account %+v", n, r.Airtime)
		}
	})
}

func TestOneSeedGivesOneResult(t *testing.T) {
	alsoOnSite(t, ladder, func(t *testing.T, spec string, config sim.Config) {
		run := func() []sim.NodeResult {
			m := begin(t, spec, config)
			for i := range m.nodes {
				m.start(sim.Flow{From: i, To: (i + 3) % m.nodes, Size: 200, Load: 30})
			}
			m.Run(time.Second)
			return m.Result().Nodes
		}
		if first, second := run(), run(); !reflect.DeepEqual(first, second) {
			t.Errorf("two runs differ:\n%+v\n%+v", first, second)
		}
	})
}
