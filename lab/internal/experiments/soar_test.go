package experiments

import (
	"strings"
	"testing"
)

func TestSoarRandomLayoutsAreAsDenseAsThePapers(t *testing.T) {
	const layouts, papers = 10, 6.76
	neighbours := 0.0
	for seed := range uint64(layouts) {
		layout, err := soarRandomLayout(seed + 1)
		if err != nil || layout.CheckPath(layout.Ends) != nil {
			t.Fatalf("layout %d is not connected: %v", seed+1, err)
		}
		neighbours += float64(len(layout.Links)) / float64(len(layout.Nodes)) / layouts
	}
	if neighbours < 0.9*papers || neighbours > 1.1*papers {
		t.Errorf("%.2f neighbours a node, and the paper has %v", neighbours, papers)
	}
}

func TestReproducePrintsOursBesideThePapers(t *testing.T) {
	sweep := soarSweep{name: "test", axis: "p1", leastGain: "18%", mostGain: "579%"}
	sweep.addEnds("six relays", 0.1, "diamond:relays=6,delivery=0.1")
	found, err := sweep.run(t.Context(), Effort{})
	if err != nil {
		t.Fatal(err)
	}
	if row := found.Tables[1].Rows[1]; strings.HasPrefix(row[1], "-") || !strings.HasSuffix(row[1], "% (p1 = 0.1, six relays)") || row[2] != "579%" {
		t.Errorf("got %q", row)
	}
}
