package experiments

import (
	"math"
	"slices"
	"strings"
	"testing"

	"github.com/soarmesh/soarmesh/forwarder/candidates"
	"github.com/soarmesh/soarmesh/lab/internal/report"
	"github.com/soarmesh/soarmesh/lab/internal/sim"
	"github.com/soarmesh/soarmesh/lab/internal/topology"
	"github.com/soarmesh/soarmesh/linkstate"
	"github.com/soarmesh/soarmesh/mesh"
)

func TestBatchExperimentsPrintOursBesideThePapers(t *testing.T) {
	small := testbed{"chain:hops=2,delivery=0.5,skip=0.2", mesh.Rate1}
	o, err := small.run(t.Context(), Effort{}, sim.Config{}, 1, 1, contendersNamed("more", "exor", "etx-unicast", "etx-unicast")...)
	if err != nil {
		t.Fatal(err)
	}
	if row := moreThroughputReport(o).Tables[0].Rows[0]; strings.HasPrefix(row[1], "-") || row[2] != "95%" {
		t.Errorf("MORE should beat the best path over lossy links: %q", row)
	}
	outcomes, r, err := small.sweepFlows(t.Context(), Effort{}, "test", []int{2}, 1, "exor", "more", "exor", "etx-unicast")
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

// paths returns the most hops in an ETX path, and the mean loss of the links on all of them.
func (tb testbed) paths(t *testing.T) (hops int, loss float64) {
	layout, err := topology.Load(tb.spec)
	if err != nil {
		t.Fatal(err)
	}
	g := layout.Graph(tb.rate)
	etx, _ := candidates.ByName("etx")
	var losses report.Sample
	for to := range linkstate.Index(g.Len()) {
		table, _ := etx.Select(g, to, candidates.Options{})
		for from := range linkstate.Index(g.Len()) {
			path := table.Path(from)
			hops = max(hops, len(path)-1)
			for i := 1; i < len(path); i++ {
				losses = append(losses, 1-g.BestDelivery(path[i-1], path[i]))
			}
		}
	}
	return hops, losses.Mean()
}

func TestTestbedsResembleThePapers(t *testing.T) {
	if hops, loss := moreTestbed.paths(t); hops < 5 || hops > 6 || math.Abs(loss-0.27) > 0.02 {
		t.Errorf("MORE's has up to 5 hops that lose 27%%, and ours %d that lose %.2f", hops, loss)
	}
	if hops, _ := soarTestbed.paths(t); hops != 6 {
		t.Errorf("SOAR's has up to 6 hops, and ours %d", hops)
	}
}
