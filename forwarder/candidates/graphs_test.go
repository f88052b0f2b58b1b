package candidates

import (
	"cmp"
	"math"
	"math/bits"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/soarmesh/soarmesh/linkstate"
	"github.com/soarmesh/soarmesh/mesh"
)

// links maps two letters to a delivery: "AB" is from A to B, "A=B" both ways.
type links map[string]float64

func index(letter byte) linkstate.Index { return linkstate.Index(letter - 'A') }

func blankNodes(n int) []linkstate.Node {
	nodes := make([]linkstate.Node, n)
	for i := range nodes {
		nodes[i].ID = mesh.NodeID(i + 1)
	}
	return nodes
}

func (ls links) graph() *linkstate.Graph {
	var all []linkstate.Link
	for name, p := range ls {
		from, to := index(name[0]), index(name[len(name)-1])
		all = append(all, linkstate.Link{From: from, To: to, Rate: mesh.Rate6, Delivery: p})
		if name[1] == '=' {
			all = append(all, linkstate.Link{From: to, To: from, Rate: mesh.Rate6, Delivery: p})
		}
	}
	return linkstate.NewGraph(blankNodes(26), all)
}

func letters(r Route) string {
	var b strings.Builder
	for _, c := range r.Candidates {
		b.WriteByte('A' + byte(c.Node))
	}
	return b.String()
}

func mustSelect(t testing.TB, name string, g *linkstate.Graph, to linkstate.Index, o Options) *Table {
	t.Helper()
	selector, err := ByName(name)
	if err != nil {
		t.Fatal(err)
	}
	table, err := selector.Select(g, to, o)
	if err != nil {
		t.Fatal(err)
	}
	return table
}

func near(a, b float64) bool { return a == b || math.Abs(a-b) <= 1e-9*min(a, b) }

// randomCase draws a small graph with one-way links, several modes, ties and
// perfect links, and options for it.
func randomCase(seed uint64) (*linkstate.Graph, Options) {
	rng := rand.New(rand.NewPCG(seed, 1))
	nodes := blankNodes(2 + rng.IntN(8))
	modes := []mode{{rate: mesh.Rate6}, {rate: mesh.Rate24}, {iface: 1, rate: mesh.Rate12}}[:1+rng.IntN(3)]
	density, coarse := 0.3+0.7*rng.Float64(), rng.IntN(3) == 0
	var all []linkstate.Link
	for from := range nodes {
		nodes[from].Position = &mesh.Position{X: 50 * float64(rng.IntN(6)), Y: 50 * float64(rng.IntN(6))}
		for to := range nodes {
			for _, m := range modes {
				p := rng.Float64() * rng.Float64()
				if coarse {
					p = float64(rng.IntN(5)) / 4
				}
				if rng.Float64() < density {
					all = append(all, linkstate.Link{From: linkstate.Index(from), To: linkstate.Index(to), Iface: m.iface, Rate: m.rate, Delivery: p})
				}
			}
		}
	}
	o := Options{MaxCandidates: rng.IntN(5)}
	if rng.IntN(2) == 0 {
		o.Weight = func(from linkstate.Index, _ mesh.Iface, r mesh.Rate) float64 {
			return float64(r.Cost(1400).Microseconds()) * float64(1+from%2)
		}
	}
	if rng.IntN(3) == 0 {
		o.Usable = func(l linkstate.Link) bool { return (l.From+2*l.To)%5 != 0 }
	}
	return linkstate.NewGraph(nodes, all), o
}

func weightOf(o Options, from linkstate.Index, m mode) float64 {
	if o.Weight == nil {
		return 1
	}
	return o.Weight(from, m.iface, m.rate)
}

// listCost is the EAX formula, written apart from the code under test.
func listCost(weight float64, list []Candidate, cost func(linkstate.Index) float64) float64 {
	miss := 1.0
	for _, c := range list {
		weight += miss * c.Delivery * cost(c.Node)
		miss *= 1 - c.Delivery
	}
	return weight / (1 - miss)
}

// expected returns what a packet from a node really costs under a table.
func expected(t *Table, o Options, from linkstate.Index) float64 {
	if from == t.Destination {
		return 0
	}
	r := t.Routes[from]
	return listCost(weightOf(o, from, mode{iface: r.Iface, rate: r.Rate}), r.Candidates, func(i linkstate.Index) float64 { return expected(t, o, i) })
}

// exhaustive tries every mode and subset at every node until nothing improves.
func exhaustive(g *linkstate.Graph, to linkstate.Index, o Options) []float64 {
	costs := slices.Repeat([]float64{math.Inf(1)}, g.Len())
	costs[to] = 0
	for changed := true; changed; {
		changed = false
		for i := range costs {
			from := linkstate.Index(i)
			heard := map[mode][]Candidate{}
			for _, l := range g.Out(from) {
				if !math.IsInf(costs[l.To], 1) && (o.Usable == nil || o.Usable(l)) {
					heard[modeOf(l)] = append(heard[modeOf(l)], Candidate{l.To, l.Delivery})
				}
			}
			for m, all := range heard {
				slices.SortFunc(all, func(a, b Candidate) int { return cmp.Compare(costs[a.Node], costs[b.Node]) })
				for set := uint(1); set < 1<<len(all); set++ {
					if o.MaxCandidates > 0 && bits.OnesCount(set) > o.MaxCandidates {
						continue
					}
					list := make([]Candidate, 0, 16)
					for j, c := range all {
						if set>>j&1 == 1 {
							list = append(list, c)
						}
					}
					if c := listCost(weightOf(o, from, m), list, func(i linkstate.Index) float64 { return costs[i] }); c < costs[i]*(1-1e-13) {
						costs[i], changed = c, true
					}
				}
			}
		}
	}
	return costs
}
