package experiments

import (
	"context"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"

	"github.com/soarmesh/soarmesh/lab/internal/compare"
	"github.com/soarmesh/soarmesh/lab/internal/report"
	"github.com/soarmesh/soarmesh/lab/internal/sim"
	"github.com/soarmesh/soarmesh/lab/internal/topology"
	"github.com/soarmesh/soarmesh/mesh"
)

// The simulations of Rozner, Seshadri, Mehta and Qiu, "SOAR: Simple Opportunistic
// Adaptive Routing Protocol for Wireless Mesh Networks", section 4.
func init() {
	add(Experiment{"soar-diamond", "One flow over a diamond (SOAR, figure 7)", runSoarDiamond})
	add(Experiment{"soar-chain", "One flow over a chain, by the delivery of two-hop links (SOAR, figure 8)", runSoarChain})
	add(Experiment{"soar-hops", "One flow over a chain, by its length (SOAR, figure 9)", runSoarHops})
	add(Experiment{"soar-grid", "Several flows on a 5 by 5 grid (SOAR, figures 10 and 11)", runSoarGrid})
	add(Experiment{"soar-random", "Several flows among 25 random nodes (SOAR, figures 12 and 13)", runSoarRandom})
}

func runSoarDiamond(ctx context.Context, e Effort) (report.Report, error) {
	s := soarSweep{name: "soar-diamond", axis: "p1", leastGain: "18%", mostGain: "579%"}
	for _, relays := range []int{2, 6} {
		for _, p1 := range sized(e, []float64{0.1, 0.5, 1}, []float64{0.1, 0.2, 0.3, 0.4, 0.6, 0.8, 1}) {
			s.addEnds(fmt.Sprint(relays, " relays"), p1, fmt.Sprintf("diamond:relays=%d,delivery=%v", relays, p1))
		}
	}
	return s.run(ctx, e)
}

// addChain adds a chain whose two-hop links deliver p2 there and back, with the
// loss shared by both directions or all on the way there.
func (s *soarSweep) addChain(symmetric bool, x float64, hops int, p2 float64) {
	if symmetric {
		s.addEnds("symmetric", x, fmt.Sprintf("chain:hops=%d,skip=%v", hops, math.Sqrt(p2)))
	} else {
		s.addEnds("asymmetric", x, fmt.Sprintf("chain:hops=%d,skip=%v,back=1", hops, p2))
	}
}

func runSoarChain(ctx context.Context, e Effort) (report.Report, error) {
	s := soarSweep{name: "soar-chain", axis: "p2", leastGain: "slight, at p2 = 1", mostGain: "157%, near p2 = 0.5"}
	for _, symmetric := range []bool{true, false} {
		for _, p2 := range sized(e, []float64{0, 0.5, 1}, []float64{0, 0.2, 0.4, 0.5, 0.6, 0.8, 1}) {
			s.addChain(symmetric, p2, 4, p2)
		}
	}
	return s.run(ctx, e)
}

func runSoarHops(ctx context.Context, e Effort) (report.Report, error) {
	s := soarSweep{name: "soar-hops", axis: "hops", leastGain: "37%", mostGain: "257%, at 8 hops"}
	for _, symmetric := range []bool{true, false} {
		for _, hops := range sized(e, []int{2, 4, 8}, []int{2, 3, 4, 5, 6, 7, 8}) {
			s.addChain(symmetric, float64(hops), hops, 0.5)
		}
	}
	return s.run(ctx, e)
}

func runSoarGrid(ctx context.Context, e Effort) (report.Report, error) {
	s := soarSweep{name: "soar-grid", axis: "flows", leastGain: "14%, at 10 flows", mostGain: "127%", fairnessGain: "always higher"}
	grid, err := topology.Load("grid:size=5,skip=0.5")
	if err != nil {
		return report.Report{}, err
	}
	for _, flows := range sized(e, []int{2, 8}, []int{1, 2, 4, 6, 8, 10}) {
		s.addRandomFlows(flows, slices.Repeat([]*topology.Topology{grid}, sized(e, 2, 5)))
	}
	return s.run(ctx, e)
}

func runSoarRandom(ctx context.Context, e Effort) (report.Report, error) {
	s := soarSweep{name: "soar-random", axis: "flows", leastGain: "66%", mostGain: "199%", fairnessGain: "144%"}
	layouts := make([]*topology.Topology, sized(e, 2, 10))
	for i := range layouts {
		var err error
		if layouts[i], err = soarRandomLayout(uint64(i + 1)); err != nil {
			return report.Report{}, err
		}
	}
	for _, flows := range sized(e, []int{2, 8}, []int{1, 2, 4, 6, 8, 10}) {
		s.addRandomFlows(flows, layouts)
	}
	return s.run(ctx, e)
}

// addRandomFlows adds a point with one run on each layout.
func (s *soarSweep) addRandomFlows(flows int, layouts []*topology.Topology) {
	point := soarPoint{x: float64(flows)}
	for i, t := range layouts {
		sets, err := compare.Draw{Sets: 1, Flows: flows, MaxDirect: 1, Seed: uint64(i + 1)}.From(t, []mesh.Rate{mesh.Rate6})
		if err != nil {
			s.err = err
			return
		}
		point.cases = append(point.cases, sim.Scenario{Config: sim.Config{Topology: t}, Flows: sets[0]})
	}
	s.points = append(s.points, point)
}

// soarRandomLayout draws layouts until one has about as many neighbours as the paper's.
func soarRandomLayout(seed uint64) (*topology.Topology, error) {
	const neighbours, tolerance = 6.76, 0.5
	for rng := rand.New(rand.NewPCG(seed, 0)); ; {
		if nodes, links := growLayout(rng); math.Abs(float64(len(links))/float64(len(nodes))-neighbours) <= tolerance {
			return topology.New(fmt.Sprint("layout ", seed), nodes, links)
		}
	}
}

// growLayout adds each node within range of an earlier one.
func growLayout(rng *rand.Rand) (nodes []topology.Node, links []topology.Link) {
	const count, side, reach, worstLoss = 25, 400, 50, 0.8
	for len(nodes) < count {
		place, added, before := mesh.Position{X: side * rng.Float64(), Y: side * rng.Float64()}, topology.Index(len(nodes)), len(links)
		for i, n := range nodes {
			if n.Position.Distance(place) <= reach {
				links = append(links,
					topology.Link{From: topology.Index(i), To: added, Delivery: 1 - worstLoss*rng.Float64()},
					topology.Link{From: added, To: topology.Index(i), Delivery: 1 - worstLoss*rng.Float64()})
			}
		}
		if added == 0 || len(links) > before {
			nodes = append(nodes, topology.Node{Name: fmt.Sprint("n", added), Position: &place})
		}
	}
	return nodes, links
}
