package linkstatetest

import (
	"cmp"
	"fmt"
	"math"
	"net/netip"
	"runtime"
	"slices"
	"testing"
	"time"

	"github.com/soarmesh/soarmesh/forwarder/candidates"
	"github.com/soarmesh/soarmesh/lab/internal/medium"
	"github.com/soarmesh/soarmesh/lab/internal/topology"
	"github.com/soarmesh/soarmesh/linkstate"
	"github.com/soarmesh/soarmesh/mesh"
)

const (
	controlBudget = 0.03
	settled       = 30 * time.Second
)

var publicMeshes = []struct{ spec, rate string }{{"leipzig.csv", "6"}, {"roofnet.csv", "5.5"}, {"roofnet.csv", "auto"}}

// typical is a node with a name and two addresses.
func typical(i int) linkstate.Announcement {
	return linkstate.Announcement{Name: fmt.Sprintf("node-%d", i), Addresses: []netip.Addr{
		netip.AddrFrom4([4]byte{10, 77, byte(i >> 8), byte(i)}), netip.AddrFrom16([16]byte{0: 0xfd, 14: byte(i >> 8), 15: byte(i)}),
	}}
}

// load makes four nodes across the mesh send without pause.
func (a *air) load() {
	for i := range 4 {
		a.nodes[i*len(a.nodes)/4].saturate = a.rates[len(a.rates)/2]
	}
}

func TestGridIsReachableWithinFiveSecondsOfAColdStart(t *testing.T) {
	for _, sensing := range []topology.Sensing{topology.SenseNearby, topology.SenseLinked, topology.SenseAll} {
		a := newAir(t, "grid:size=7", "6", medium.Options{Sensing: sensing, Seed: 1})
		if _, ok := a.converge(5*time.Second, 500*time.Millisecond); !ok {
			t.Errorf("with sensing %d some node has no path to another", sensing)
		}
	}
}

func TestControlStaysWithinItsBudgetOnPublicMeshes(t *testing.T) {
	for _, m := range publicMeshes {
		t.Run(m.spec+"/"+m.rate, func(t *testing.T) {
			a := newAir(t, m.spec, m.rate, medium.Options{Seed: 1})
			a.run(settled)
			if share, _ := a.controlShare(30 * time.Second); share > controlBudget {
				t.Errorf("idle, control takes %.4f of the airtime", share)
			}
			a.load()
			if share, _ := a.controlShare(30 * time.Second); share > controlBudget {
				t.Errorf("under load, control takes %.4f of the airtime", share)
			}
			if !a.reachable() {
				t.Error("under load, some node has no path to another")
			}
			if e := a.viewError(); e > 0.1 {
				t.Errorf("deliveries are wrong by %.3f on average", e)
			}
		})
	}
}

func TestCollisionsBarelyMoveTheGraph(t *testing.T) {
	a := newAir(t, "diamond", "6", medium.Options{Seed: 1})
	a.run(time.Minute)
	before := a.nodes[0].Version()
	a.load()
	a.run(20 * time.Second)
	if changes, e := a.nodes[0].Version()-before, a.viewError(); changes > 2*uint64(len(a.nodes)) || e > 0.06 {
		t.Errorf("the view changed %d times, and is wrong by %.3f on average", changes, e)
	}
}

// BenchmarkControl reports the worst of five seeds.
func BenchmarkControl(b *testing.B) {
	for _, m := range append(publicMeshes, struct{ spec, rate string }{"grid:size=7", "6"}) {
		b.Run(m.spec+"/"+m.rate, func(b *testing.B) {
			var start time.Duration
			var idle, loaded, wrong float64
			for b.Loop() {
				for seed := range uint64(5) {
					a := newAir(b, m.spec, m.rate, medium.Options{Seed: seed})
					took, ok := a.converge(time.Minute, 250*time.Millisecond)
					if !ok {
						b.Fatalf("seed %d: not reachable after a minute", seed)
					}
					a.run(max(0, settled-took))
					share, _ := a.controlShare(time.Minute)
					start, idle, wrong = max(start, took), max(idle, share), max(wrong, a.viewError())
					a.load()
					share, _ = a.controlShare(30 * time.Second)
					loaded = max(loaded, share)
				}
			}
			b.ReportMetric(start.Seconds(), "s-to-reach")
			b.ReportMetric(100*idle, "%-idle")
			b.ReportMetric(100*loaded, "%-loaded")
			b.ReportMetric(wrong, "mean-error")
		})
	}
}

func heapInUse() float64 {
	var stats runtime.MemStats
	runtime.GC()
	runtime.ReadMemStats(&stats)
	return float64(stats.HeapAlloc)
}

// BenchmarkScale times the routes to one destination, in a graph that a node has
// learnt from the air.
func BenchmarkScale(b *testing.B) {
	for _, side := range []int{10, 32} {
		b.Run(fmt.Sprint(side*side), func(b *testing.B) {
			empty := heapInUse()
			a := newAir(b, fmt.Sprintf("grid:size=%d", side), "6", medium.Options{Seed: 1})
			took, ok := a.converge(2*time.Minute, time.Duration(side*side)*3*time.Millisecond)
			if !ok {
				b.Fatal("not reachable after two minutes")
			}
			a.run(settled)
			version := a.nodes[0].Version()
			share, updates := a.controlShare(30 * time.Second)
			changes, views := a.nodes[0].Version()-version, make([]*linkstate.Graph, len(a.nodes))
			for i := range views {
				views[i] = a.nodes[i].Graph()
			}
			memory, g := (heapInUse()-empty)/float64(len(a.nodes)), views[0]
			runtime.KeepAlive(a)
			runtime.KeepAlive(views)
			runtime.GC()
			selector, err := candidates.ByName("mts")
			if err != nil {
				b.Fatal(err)
			}
			for b.Loop() {
				if _, err := selector.Select(g, 0, candidates.Options{MaxCandidates: 5}); err != nil {
					b.Fatal(err)
				}
			}
			b.ReportMetric(took.Seconds(), "s-to-reach")
			b.ReportMetric(100*share, "%-control")
			b.ReportMetric(100*updates, "%-link-state")
			b.ReportMetric(memory/1e3, "kB/node")
			b.ReportMetric(float64(changes)*2, "views/min")
		})
	}
}

// airtimeByView returns, for every pair, the expected airtime of a packet that follows
// the routes which view gives, over the links of truth.
func airtimeByView(tb testing.TB, view, truth *linkstate.Graph) map[[2]mesh.NodeID]float64 {
	selector, err := candidates.ByName("mts")
	if err != nil {
		tb.Fatal(err)
	}
	weight := func(_ linkstate.Index, _ mesh.Iface, r mesh.Rate) float64 { return r.Cost(frameLimit).Seconds() }
	costs := map[[2]mesh.NodeID]float64{}
	for to := range linkstate.Index(view.Len()) {
		table, err := selector.Select(view, to, candidates.Options{MaxCandidates: 5, Weight: weight})
		if err != nil {
			tb.Fatal(err)
		}
		var cost func(linkstate.Index) float64
		cost = func(from linkstate.Index) float64 {
			pair := [2]mesh.NodeID{view.Node(from).ID, view.Node(to).ID}
			if c, ok := costs[pair]; ok || from == to {
				return c
			}
			route := table.Routes[from]
			sender, _ := truth.Index(pair[0])
			sum, missed := weight(from, 0, route.Rate), 1.0
			for _, c := range route.Candidates {
				receiver, _ := truth.Index(view.Node(c.Node).ID)
				d := truth.Delivery(sender, receiver, 0, route.Rate)
				sum, missed = sum+missed*d*cost(c.Node), missed*(1-d)
			}
			costs[pair] = sum / (1 - missed)
			return costs[pair]
		}
		for from := range linkstate.Index(view.Len()) {
			cost(from)
		}
	}
	return costs
}

// BenchmarkRouteQuality reports how much more airtime routes take for being chosen
// from estimates, over all pairs and five seeds.
func BenchmarkRouteQuality(b *testing.B) {
	for _, m := range publicMeshes {
		b.Run(m.spec+"/"+m.rate, func(b *testing.B) {
			var ratios []float64
			for b.Loop() {
				for seed := range uint64(5) {
					a := newAir(b, m.spec, m.rate, medium.Options{Seed: seed})
					a.run(settled)
					truth := a.topology.Graph(a.rates...)
					learnt := airtimeByView(b, a.nodes[0].Graph(), truth)
					for pair, ideal := range airtimeByView(b, truth, truth) {
						ratios = append(ratios, cmp.Or(learnt[pair], math.Inf(1))/ideal)
					}
				}
			}
			slices.Sort(ratios)
			b.ReportMetric(ratios[len(ratios)/2], "median")
			b.ReportMetric(ratios[len(ratios)*9/10], "90th-percentile")
		})
	}
}
