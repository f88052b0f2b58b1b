package picture

import (
	"math/cmplx"
	"testing"

	"github.com/soarmesh/soarmesh/lab/internal/model"
	"github.com/soarmesh/soarmesh/lab/internal/topology"
)

func TestLayoutKeepsNodesApartAndOnThePageWithTheFlowLeftToRight(t *testing.T) {
	// The diamond's relays have the same neighbours, and the grid is over the limit.
	for spec, want := range map[string]int{"diamond": 7, "chain:hops=1": 2, "chain:hops=9": 10, "grid:size=21": maxLaidOut} {
		top, err := topology.Load(spec)
		if err != nil {
			t.Fatal(err)
		}
		top.Nodes[1].Position = nil
		g := top.Graph()
		a, err := model.Analyze(g, model.Question{To: top.Ends.To, Selector: "mts", Retries: model.NoCap})
		if err != nil {
			t.Fatal(err)
		}
		at, measured := locate(g, a.Chain.Loads())
		height, _ := at.fit()
		if measured || len(at) != want || !(real(at[0]) < real(at[top.Ends.To])) {
			t.Errorf("%s: %d nodes are placed, with the ends at %v and %v", spec, len(at), at[0], at[top.Ends.To])
		}
		for i, p := range at {
			if !(real(p) > 0 && real(p) < width && imag(p) > band && imag(p) < height-band) {
				t.Fatalf("%s: node %d is off the page, at %v", spec, i, p)
			}
			for j, q := range at {
				if i < j && len(at) <= maxNamed && cmplx.Abs(p-q) < 4*radius {
					t.Errorf("%s: nodes %d and %d touch", spec, i, j)
				}
			}
		}
	}
}
