package candidates

import (
	"slices"
	"testing"

	"github.com/soarmesh/soarmesh/linkstate"
	"github.com/soarmesh/soarmesh/mesh"
)

// Node 1 has a modem to 0, and a way round by radio through 2.
func TestAModemIsAvoidedUnlessAnOlderNodeWouldLoop(t *testing.T) {
	for _, c := range []struct {
		name  string
		older linkstate.Index
		want  []linkstate.Index
	}{
		{"all new", -1, []linkstate.Index{1, 2, 0}},
		{"an older node behind the destination", 3, []linkstate.Index{1, 2, 0}},
		{"an older relay that counts on the modem", 2, []linkstate.Index{1, 0}},
	} {
		nodes := make([]linkstate.Node, 4)
		for i := range nodes {
			if nodes[i].ID = mesh.NodeID(i + 1); linkstate.Index(i) != c.older {
				nodes[i].Abilities = []linkstate.Abilities{{Features: linkstate.CostsCables}}
			}
		}
		nodes[1].Cables = []linkstate.Cable{{Iface: 1, To: nodes[0].ID, Capacity: 2 * mesh.Mbps}}
		var links []linkstate.Link
		for _, l := range []linkstate.Link{
			{From: 1, Iface: 1, Rate: mesh.Wired}, {From: 1, To: 2, Rate: mesh.Rate54}, {From: 2, Rate: mesh.Rate6}, {From: 3, Rate: mesh.Rate6},
		} {
			l.Delivery = 1
			back := l
			back.From, back.To = l.To, l.From
			links = append(links, l, back)
		}
		g := linkstate.NewGraph(nodes, links)
		airtime := func(_ linkstate.Index, _ mesh.Iface, rate mesh.Rate) float64 { return rate.Cost(1500).Seconds() }
		for _, name := range []string{"mts", "etx", "soar", "exor", "oapf", "lcor"} {
			selector, _ := ByName(name)
			table, err := selector.Select(g, 0, Options{Weight: airtime})
			if err != nil {
				t.Fatal(err)
			}
			if got := table.Path(1); !slices.Equal(got, c.want) {
				t.Errorf("%s, by %s: the path is %v, want %v", c.name, name, got, c.want)
			}
		}
	}
}
