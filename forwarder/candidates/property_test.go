package candidates

import (
	"math"
	"reflect"
	"testing"

	"github.com/soarmesh/soarmesh/linkstate"
)

const randomCases = 1500

func checkInvariants(t *testing.T, name string, g *linkstate.Graph, table *Table, o Options) {
	t.Helper()
	for i, r := range table.Routes {
		from := linkstate.Index(i)
		arrived := from == table.Destination
		if (r.Cost == 0) != arrived || (len(r.Candidates) == 0) != (arrived || math.IsInf(r.Cost, 1)) {
			t.Fatalf("%s: node %d has the route %+v", name, i, r)
		}
		if o.MaxCandidates > 0 && len(r.Candidates) > o.MaxCandidates {
			t.Fatalf("%s: node %d has %d candidates, over the cap of %d", name, i, len(r.Candidates), o.MaxCandidates)
		}
		previous, seen := 0.0, map[linkstate.Index]bool{}
		for _, c := range r.Candidates {
			cost := table.Routes[c.Node].Cost
			if !(cost < r.Cost) || cost < previous || seen[c.Node] {
				t.Fatalf("%s: node %d has its candidates out of rank: %+v", name, i, table.Routes)
			}
			previous, seen[c.Node] = cost, true
			l := linkstate.Link{From: from, To: c.Node, Iface: r.Iface, Rate: r.Rate, Delivery: c.Delivery}
			if c.Delivery != g.Delivery(from, c.Node, r.Iface, r.Rate) || o.Usable != nil && !o.Usable(l) {
				t.Fatalf("%s: %+v is not a usable link", name, l)
			}
		}
	}
}

func TestEverySelectorKeepsTheInvariants(t *testing.T) {
	for seed := range uint64(randomCases) {
		g, o := randomCase(seed)
		for _, name := range Names() {
			table := mustSelect(t, name, g, 0, o)
			checkInvariants(t, name, g, table, o)
			if !reflect.DeepEqual(table, mustSelect(t, name, g, 0, o)) {
				t.Fatalf("seed %d: two runs of %s differ", seed, name)
			}
		}
	}
}

func TestMTSAndLCOREqualExhaustiveSearchAndNoSelectorBeatsIt(t *testing.T) {
	for seed := range uint64(randomCases) {
		g, o := randomCase(seed)
		least := exhaustive(g, 0, o)
		for _, name := range Names() {
			table := mustSelect(t, name, g, 0, o)
			for i, want := range least {
				got := expected(table, o, linkstate.Index(i))
				if got < want && !near(got, want) {
					t.Fatalf("seed %d: %s gives node %d the cost %v, below the optimum %v", seed, name, i, got, want)
				}
				if (name == "mts" || name == "lcor") && (!near(got, want) || !near(table.Routes[i].Cost, want)) {
					t.Fatalf("seed %d: %s gives node %d the cost %v and claims %v; the optimum is %v", seed, name, i, got, table.Routes[i].Cost, want)
				}
			}
		}
	}
}

// In this graph, rounding makes a list look cheaper than its own last member.
func TestLCOREndsWhenCostsTie(t *testing.T) {
	g, o := randomCase(37670)
	checkInvariants(t, "lcor", g, mustSelect(t, "lcor", g, 0, o), o)
}
