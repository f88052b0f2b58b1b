package credit

import (
	"math"
	"math/rand/v2"
	"testing"

	"github.com/soarmesh/soarmesh/internal/liveness"
	"github.com/soarmesh/soarmesh/internal/protocoltest"
	"github.com/soarmesh/soarmesh/mesh"
)

func link(a, b mesh.NodeID, delivery float64) protocoltest.Link {
	return protocoltest.Link{A: a, B: b, Delivery: delivery}
}

func plannerAtOne(most int, links ...protocoltest.Link) *Planner {
	env := protocoltest.New(protocoltest.Graph(links...), 1).Env
	return NewPlanner(env, &liveness.Tracker{Links: env.Links}, Options{MaxForwarders: most, MinSaving: 0.01})
}

func near(a, b float64) bool { return math.Abs(a-b) < 1e-3 }

func transmissions(p *Plan) (total float64) {
	for _, s := range p.Senders {
		total += s.Z
	}
	return total
}

func TestCreditsFollowThePapersEquations(t *testing.T) {
	// The source sends 1/(1-0.2×0.7) times. The relay gets 0.8 of those, carries the
	// 0.7 of them that the destination missed, and needs two tries for each.
	z, forwarders := Assign(plannerAtOne(8, link(1, 2, 0.8), link(2, 3, 0.5), link(1, 3, 0.3)).To(3))
	if !near(z, 1/0.86) || len(forwarders) != 1 || !near(forwarders[0].Z, 1.12/0.86) || !near(forwarders[0].Credit, 1.4) {
		t.Errorf("z = %v, forwarders %+v", z, forwarders)
	}
}

func TestPruningKeepsMinorForwardersThatThePathNeeds(t *testing.T) {
	// Each of these makes a twelfth of the transmissions.
	if plan := plannerAtOne(16, protocoltest.Chain(13, 1)...).To(13); len(plan.Senders) != 12 || !near(transmissions(plan), 12) {
		t.Errorf("the chain has the plan %+v", plan.Senders)
	}
	// Without node 3 the path is connected, but by a link that barely works.
	links := []protocoltest.Link{link(1, 2, 0.1), link(2, 3, 1), link(3, 4, 1), link(2, 4, 0.05)}
	if plan := plannerAtOne(16, links...).To(4); len(plan.Senders) != 3 {
		t.Errorf("the weak link has the plan %+v", plan.Senders)
	}
}

func TestPruningDropsWhatSavesLittle(t *testing.T) {
	plan := plannerAtOne(8, link(1, 2, 0.9), link(2, 4, 0.9), link(1, 3, 0.05), link(3, 4, 0.8)).To(4)
	if len(plan.Senders) != 2 || plan.Senders[1].ID != 2 || !near(transmissions(plan), 2/0.9) {
		t.Errorf("got %+v", plan.Senders)
	}
}

func TestAPathThatIsTooLongHasNoPlan(t *testing.T) {
	if p := plannerAtOne(4, protocoltest.Chain(7, 1)...); p.To(7) != nil || p.To(6) == nil {
		t.Error("four forwarders should carry five hops, and not six")
	}
}

func TestSeveralDestinationsShareForwarders(t *testing.T) {
	p := plannerAtOne(8, link(1, 2, 0.5), link(2, 3, 1), link(2, 4, 0.25), link(4, 5, 1))
	z, both := Assign(p.To(3), p.To(5))
	if !near(z, 2) || len(both) != 2 || both[0].ID != 2 || !near(both[0].Credit, 4) || !near(both[1].Credit, 1) {
		t.Errorf("z = %v, forwarders %+v", z, both)
	}
	if _, one := Assign(p.To(3)); len(one) != 1 || !near(one[0].Credit, 1) {
		t.Errorf("with one destination left: %+v", one)
	}
}

func TestEveryPlanIsConnectedAndWithinItsLimit(t *testing.T) {
	const nodes, most = 24, 5
	for seed := range uint64(100) {
		rng := rand.New(rand.NewPCG(seed, 0))
		var links []protocoltest.Link
		for a := mesh.NodeID(1); a < nodes; a++ {
			for b := a + 1; b <= min(nodes, a+8); b++ {
				links = append(links, link(a, b, 0.02+rng.Float64()*0.98/float64(1+(b-a)/5)))
			}
		}
		plan := plannerAtOne(most, links...).To(nodes)
		if plan == nil || len(plan.Senders) > most+1 {
			t.Fatalf("seed %d: got %+v", seed, plan)
		}
		g, arrives := plan.view.Graph, 0.0
		for _, s := range plan.Senders {
			from, _ := g.Index(s.ID)
			arrives += s.Z * g.Delivery(from, nodes-1, s.Iface, s.Rate)
		}
		if !near(arrives, 1) {
			t.Fatalf("seed %d: the destination hears %v frames for each packet", seed, arrives)
		}
	}
}
