package main

import (
	"slices"
	"strings"
	"testing"

	"github.com/soarmesh/soarmesh/internal/lab/sim"
	"github.com/soarmesh/soarmesh/mesh"
)

func TestBatchExperimentsPrintOursBesideThePapers(t *testing.T) {
	small := testbed{"chain:hops=2,delivery=0.5,skip=0.2", mesh.Rate1}
	o, err := small.run(t.Context(), effort{}, sim.Config{}, 1, 1, contendersNamed("more", "exor", "etx-unicast", "etx-unicast")...)
	if err != nil {
		t.Fatal(err)
	}
	if row := moreThroughputReport(o).Tables[0].Rows[0]; strings.HasPrefix(row[1], "-") || row[2] != "95%" {
		t.Errorf("MORE should beat the best path over lossy links: %q", row)
	}
	outcomes, r, err := small.sweepFlows(t.Context(), effort{}, "test", []int{2}, 1, "exor", "more", "exor", "etx-unicast")
	if err != nil {
		t.Fatal(err)
	}
	if row := r.Tables[0].Rows[0]; row[0] != "2" || row[1] != row[3] {
		t.Errorf("one protocol gave two results: %q", row)
	}
	o = outcomes[0]
	if row := soarExorTable(o, o, o).Rows[0]; row[1] != "0%" || !slices.Contains(row, "7%") {
		t.Errorf("ExOR gains over itself: %q", row)
	}
}
