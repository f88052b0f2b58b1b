package nodetest

import (
	"bytes"
	"flag"
	"fmt"
	"math/rand/v2"
	"runtime"
	"testing"
	"time"

	"github.com/soarmesh/soarmesh/internal/node"
	"github.com/soarmesh/soarmesh/lab/internal/sim"
	"github.com/soarmesh/soarmesh/lab/internal/topology"
	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/wire"
)

var chaosRuns = flag.Int("chaos", 12, "seeded simulations for TestChaos")

// TestChaos runs flows through random restarts, partitions, one-way links, clock
// skew and corruption. In two runs of three, some or all of the nodes are in adhoc mode.
func TestChaos(t *testing.T) {
	for seed := range uint64(*chaosRuns) {
		t.Run(fmt.Sprint(seed), func(t *testing.T) { chaos(t, seed) })
	}
}

func chaos(t *testing.T, seed uint64) {
	rng := rand.New(rand.NewPCG(seed, 0))
	spec := []string{"chain", "diamond", "grid:size=3", fmt.Sprintf("random:nodes=8,diagonal=250,seed=%d", seed+1)}[seed%4]
	s := settled(t, spec, sim.Config{Seed: seed, NoStatus: seed%5 == 0, Configure: func(i sim.Index, cfg *node.Config) {
		if adhoc := seed / 4 % 3; adhoc == 1 && (uint64(i)+seed)%3 > 0 || adhoc == 2 {
			sim.Adhoc(cfg)
		}
		cfg.Protocol = []string{"soar", "soar", "soar", "srcr", "soar-paper"}[rng.IntN(5)]
		cfg.Selector = []string{"", "", "soar", "exor", "oapf", "etx"}[rng.IntN(6)]
	}})
	whole := s.Topology()
	nodes := sim.Index(len(whole.Nodes))
	pick := func() sim.Index { return sim.Index(rng.IntN(int(nodes))) }
	pair := func() (sim.Index, sim.Index) {
		from := pick()
		return from, (from + 1 + sim.Index(rng.IntN(int(nodes)-1))) % nodes
	}
	var flows []*sim.Running
	for range 3 {
		from, to := pair()
		flows = append(flows, addFlow(t, s, sim.Flow{From: from, To: to, Size: 64 + rng.IntN(1300), Interval: 40 * time.Millisecond}))
	}
	if seed/4%3 > 0 {
		// Only bursts go by MAC unicast.
		from, to := pair()
		for i := range 8 {
			flows = append(flows, addFlow(t, s, sim.Flow{From: from, To: to, Packets: 60, Interval: time.Millisecond, Delay: time.Duration(i) * 1300 * time.Millisecond}))
		}
	}
	faulty := true
	s.Filter(func(_ *sim.Frame, _ sim.Index, frame []byte) []byte {
		if faulty && rng.IntN(20) == 0 {
			frame[rng.IntN(len(frame))] ^= 1 << rng.IntN(8)
		}
		return frame
	})
	for range 12 {
		switch rng.IntN(6) {
		case 0:
			s.Kill(pick())
		case 1:
			must(t, s.Restart(pick()))
		case 2:
			must(t, s.Partition(pair()))
		case 3:
			must(t, s.Heal())
		case 4:
			from, to := pair()
			must(t, s.SetLinks(topology.Link{From: from, To: to}))
		case 5:
			s.SetSkew(pick(), rng.Float64()*20000-10000)
		}
		// A trace records every relay, so it shows a loop whoever forwards it.
		from, to := pair()
		s.With(from, func(now mesh.Time, n *node.Node) { _, _ = n.Trace(now, topology.ID(to)) })
		s.Run(time.Duration(rng.IntN(2000)) * time.Millisecond)
		wantNoLoop(t, s, from)
	}
	faulty = false
	must(t, s.Heal())
	for i := range nodes {
		for j := range nodes {
			must(t, s.SetLinks(whole.Between(i, j)...))
		}
		if s.Node(i) == nil {
			must(t, s.Restart(i))
		}
	}
	for _, f := range flows {
		f.Stop()
	}
	s.Run(30 * time.Second)
	for i := range nodes {
		if n := s.Node(i).BuffersInUse(); n > 0 {
			t.Errorf("node %d still holds %d packets", i, n)
		}
		must(t, s.Reconfigure(i, func(cfg *node.Config) { cfg.Protocol, cfg.Selector = "soar", "" }))
	}
	s.Measure()
	for i := range nodes {
		for j := range nodes {
			if i != j {
				addFlow(t, s, sim.Flow{From: i, To: j, Packets: 2, Size: 100, Interval: time.Second, Delay: time.Duration(rng.IntN(1000)) * time.Millisecond})
			}
		}
	}
	s.Run(3 * time.Second)
	r := s.Finish()
	must(t, r.Faults.Err())
	if r.Delivered != r.Sent || r.Faults.Spins > 0 {
		t.Errorf("after the faults %d of %d packets arrive; faults %+v", r.Delivered, r.Sent, r.Faults)
	}
}

func wantNoLoop(t *testing.T, s *sim.Sim, at sim.Index) {
	if s.Node(at) == nil {
		return
	}
	for _, trace := range s.Node(at).Traces() {
		seen := map[mesh.NodeID]bool{topology.ID(at): true}
		for _, relay := range trace.Relays {
			if seen[relay] {
				t.Errorf("a packet looped: %v", trace.Relays)
			}
			seen[relay] = true
		}
	}
}

// junk sends a relay altered and replayed frames, some of them from before its
// neighbour's restart, while pings cross it.
func junk(t testing.TB, frames int) (r sim.Result, grown int64) {
	s := settled(t, cleanLine, sim.Config{})
	var recorded [][]byte
	s.Tap(func(f *sim.Frame) {
		if f.From != 1 && len(recorded) < 200 {
			recorded = append(recorded, bytes.Clone(f.Bytes))
		}
	})
	addFlow(t, s, sim.Flow{From: 0, To: 2, Traffic: sim.TrafficPing})
	s.Run(2 * time.Second)
	must(t, s.Restart(2))
	s.Run(5 * time.Second)
	s.Measure()
	heap := func() int64 {
		var m runtime.MemStats
		runtime.GC()
		runtime.ReadMemStats(&m)
		return int64(m.HeapAlloc)
	}
	before, rng := heap(), rand.New(rand.NewPCG(1, 1))
	var frame []byte
	for i := range frames {
		frame = append(frame[:0], recorded[rng.IntN(len(recorded))]...)
		for range 4 * (i % 2) {
			frame[rng.IntN(len(frame))] = byte(rng.Uint32())
		}
		if s.Inject(1, wire.Reception{}, frame).Err == nil {
			t.Fatalf("frame %d was accepted", i)
		}
		s.Run(100 * time.Microsecond)
	}
	grown = heap() - before
	if r = s.Finish(); r.Delivered != r.Sent || r.Faults.Err() != nil {
		t.Errorf("%d of %d pings answered; faults %+v", r.Delivered, r.Sent, r.Faults)
	}
	return r, grown
}

func TestJunkLeavesTheMeshWorking(t *testing.T) {
	if r, _ := junk(t, 20000); r.Sent < 39 {
		t.Errorf("only %d pings", r.Sent)
	}
}

func BenchmarkAMillionJunkFrames(b *testing.B) {
	for b.Loop() {
		r, grown := junk(b, 1_000_000)
		b.ReportMetric(float64(grown)/1024, "heap-growth-KB")
		b.ReportMetric(float64(r.Delivered), "pings-answered")
	}
}
