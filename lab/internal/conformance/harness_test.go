package conformance

import (
	"flag"
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/soarmesh/soarmesh/internal/node"
	"github.com/soarmesh/soarmesh/lab/internal/sim"
	"github.com/soarmesh/soarmesh/lab/internal/topology"
	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/wire"
)

var (
	firstSeed = flag.Uint64("seed", 1, "the first seed")
	seeds     = flag.Uint64("seeds", 1, "how many seeds to run each case with")
)

const (
	lossyChain = "chain:hops=4,delivery=0.8,skip=0.4"
	// ladder has two rows, so that it outlives any one relay.
	ladder = "grid:rows=2,columns=4,delivery=0.9,skip=0.3"
	// site is five nodes in a line. Its links fade, and nodes three hops apart cannot sense each other.
	site = "street"

	warmUp = 20 * time.Second
	// quietAfter is how long a mesh may go on sending after its last host has stopped.
	quietAfter = 20 * time.Second
	// forgetAfter is how long it may remember a flow.
	forgetAfter = 3 * time.Minute
)

// These keep their papers' few tries at one rate. A fade outlasts those at an automatic
// rate, so on the site they run at 6 Mb/s, where its two-hop links come and go.
var fewTries = []string{"soar-paper", "exor-slotted", "prior"}

// trial is one mesh in one test.
type trial struct {
	*sim.Sim
	t        *testing.T
	from, to sim.Index
	nodes    sim.Index
}

func eachSeed(t *testing.T, config sim.Config, test func(*testing.T, sim.Config)) {
	for config.Seed = *firstSeed; config.Seed < *firstSeed+*seeds; config.Seed++ {
		t.Run(fmt.Sprint("seed=", config.Seed), func(t *testing.T) { test(t, config) })
	}
}

func eachProtocol(t *testing.T, test func(*testing.T, sim.Config)) {
	for _, name := range node.Protocols() {
		t.Run(name, func(t *testing.T) { eachSeed(t, sim.Config{Protocol: name}, test) })
	}
}

// alsoOnSite runs a case for each protocol on its own topology, and again on the site.
func alsoOnSite(t *testing.T, spec string, test func(t *testing.T, spec string, config sim.Config)) {
	for name, spec := range map[string]string{"steady": spec, site: site} {
		t.Run(name, func(t *testing.T) {
			eachProtocol(t, func(t *testing.T, config sim.Config) { test(t, spec, config) })
		})
	}
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// begin returns a mesh whose link state has settled.
func begin(t *testing.T, spec string, config sim.Config) *trial {
	t.Helper()
	top, err := topology.Load(spec)
	must(t, err)
	return beginOn(t, top, config)
}

func beginOn(t *testing.T, top *topology.Topology, config sim.Config) *trial {
	t.Helper()
	if config.Topology = top; top.Site != nil && slices.Contains(fewTries, config.Protocol) {
		config.Rates = []mesh.Rate{mesh.Rate6}
	}
	s, err := sim.New(config)
	must(t, err)
	t.Cleanup(s.Close)
	if s.Run(warmUp); !s.RunUntil(time.Minute, s.Converged) {
		t.Fatal("link state has not converged")
	}
	s.Measure()
	return &trial{Sim: s, t: t, from: top.Ends.From, to: top.Ends.To, nodes: sim.Index(len(top.Nodes))}
}

func (m *trial) start(flow sim.Flow) *sim.Running {
	m.t.Helper()
	f, err := m.AddFlow(flow)
	must(m.t, err)
	return f
}

// across starts a flow between the topology's ends.
func (m *trial) across(flow sim.Flow) *sim.Running {
	m.t.Helper()
	flow.From, flow.To = m.from, m.to
	return m.start(flow)
}

func (m *trial) wantDelivery(what string, f *sim.Running, least float64) {
	m.t.Helper()
	if r := f.Result(); !(float64(r.DeliveryRatio) >= least) {
		m.t.Errorf("%s: %d of %d arrived, want %.0f%%", what, r.Delivered, r.Sent, 100*least)
	}
}

// wantPings checks that the ends can talk now.
func (m *trial) wantPings(when string) {
	m.t.Helper()
	const count = 40
	pings := m.across(sim.Flow{Traffic: sim.TrafficPing, Packets: count})
	m.Run(count*sim.DefaultPingInterval + 3*time.Second)
	m.wantDelivery("pings "+when, pings, 0.9)
}

// wantSound checks what must hold at the end of every test.
func (m *trial) wantSound() {
	m.t.Helper()
	if err := m.Faults().Err(); err != nil {
		m.t.Error(err)
	}
	if spins := m.Faults().Spins; spins > 0 {
		m.t.Errorf("a node's deadline stayed in the past %d times", spins)
	}
	for i := range m.nodes {
		if n := m.Node(i); n != nil && n.Counters().Malformed > 0 {
			m.t.Errorf("node %d took %d sound frames for malformed", i, n.Counters().Malformed)
		}
	}
	m.wantQuiet()
}

// wantQuiet checks that a mesh whose hosts have stopped falls silent and holds no packet.
func (m *trial) wantQuiet() {
	m.t.Helper()
	m.Finish()
	m.Run(quietAfter)
	watching, heard := true, map[wire.Type]int{}
	m.Tap(func(f *sim.Frame) {
		if watching {
			m.eachMessage(f, func(t wire.Type, _ []byte) {
				if !t.LinkState() {
					heard[t]++
				}
			})
		}
	})
	m.Run(5 * time.Second)
	if watching = false; len(heard) > 0 {
		m.t.Errorf("the idle mesh still sends messages, by type: %v", heard)
	}
	for i := range m.nodes {
		if n := m.Node(i); n != nil && n.BuffersInUse() > 0 {
			m.t.Errorf("idle node %d holds %d packet buffers", i, n.BuffersInUse())
		}
	}
}

func (m *trial) eachMessage(f *sim.Frame, visit func(wire.Type, []byte)) {
	body, err := m.Body(f)
	for err == nil && len(body) > 0 {
		var t wire.Type
		var message []byte
		if t, message, body, err = wire.NextMessage(body); err == nil {
			visit(t, message)
		}
	}
	must(m.t, err)
}

// busiestRelay returns the node between the ends that has sent most packets.
func (m *trial) busiestRelay() sim.Index {
	m.t.Helper()
	busiest, most := m.from, 0
	for i, n := range m.Result().Nodes {
		if i := sim.Index(i); i != m.from && i != m.to && n.DataTransmissions > most {
			busiest, most = i, n.DataTransmissions
		}
	}
	if most == 0 {
		m.t.Fatal("no node has relayed")
	}
	return busiest
}
