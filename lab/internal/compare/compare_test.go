package compare

import (
	"strings"
	"testing"

	"github.com/soarmesh/soarmesh/lab/internal/sim"
	"github.com/soarmesh/soarmesh/lab/internal/topology"
)

func TestDrawKeepsToItsFilter(t *testing.T) {
	chain, err := topology.Load("chain:skip=0.25")
	if err != nil {
		t.Fatal(err)
	}
	for _, c := range []struct {
		draw        Draw
		sets, apart int
	}{
		{Draw{Sets: 100, Flows: 1, MaxDirect: 1}, 20, 1},
		{Draw{Sets: 100, Flows: 1, MaxDirect: 0.3}, 12, 2},
		{Draw{Sets: 100, Flows: 1, MaxDirect: 1, MinHops: 3}, 6, 3},
		{Draw{Sets: 9, Flows: 4, MaxDirect: 0.2}, 9, 3},
	} {
		sets, err := c.draw.From(chain, nil)
		if err != nil || len(sets) != c.sets {
			t.Fatalf("%+v: %d sets, %v", c.draw, len(sets), err)
		}
		seen := make(map[topology.Pair]bool)
		for _, set := range sets {
			for _, f := range set {
				pair := topology.Pair{From: f.From, To: f.To}
				if seen[pair] || int(max(f.From-f.To, f.To-f.From)) < c.apart || len(set) != c.draw.Flows {
					t.Errorf("%+v: drew %v", c.draw, set)
				}
				seen[pair] = true
			}
			if c.draw.Flows > 1 {
				clear(seen)
			}
		}
	}
	if sets, err := (Draw{Sets: 1, Flows: 1, Members: 4, MaxDirect: 1}).From(chain, nil); err != nil || len(sets[0][0].Members) != 4 {
		t.Errorf("a group of all the others: %v, %v", sets, err)
	}
	if _, err := (Draw{Sets: 1, Flows: 1, MinHops: 5}).From(chain, nil); err == nil || !strings.Contains(err.Error(), "only 0 of the 1 flows") {
		t.Errorf("no such pair: %v", err)
	}
}

func TestRatiosPairEachCaseWithItsBaseline(t *testing.T) {
	t0 := &topology.Topology{Name: "t"}
	o := &Outcome{Plan: Plan{Contenders: []Contender{{Name: "a"}, {Name: "b"}}, Seeds: 2}}
	for _, goodputs := range [][4]float64{{10, 5, 30, 5}, {8, 10, 8, 10}, {150, 100, 150, 100}} {
		o.Cases = append(o.Cases, sim.Scenario{Config: sim.Config{Topology: t0}})
		for _, goodput := range goodputs {
			o.results = append(o.results, sim.Result{Figures: sim.Figures{GoodputKbps: goodput}})
		}
	}
	summary := o.Summary(1)
	if g := summary.Contenders[0].Gain; g.Median != 1.5 || g.Worst != 0.8 || g.Behind != 1.0/3 || len(summary.Table().Rows) != 12 {
		t.Errorf("got %+v", g)
	}
}
