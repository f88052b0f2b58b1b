package cli

import (
	"math"
	"path/filepath"
	"strings"
	"testing"
)

type plan struct {
	Distances  []float64 `json:"max_progress_distances_m"`
	Lower      float64   `json:"lower_bound"`
	Upper      float64   `json:"upper_bound"`
	Placements []struct {
		Mean  float64 `json:"expected_transmissions"`
		Error string  `json:"error"`
	} `json:"placements"`
}

func TestPlannedLineCanBeAnalyzed(t *testing.T) {
	dir := t.TempDir()
	path := filepath.Join(dir, "line.csv")
	p := modelJSON[plan](t, "plan", "--distance", "500", "--candidates", "2", "--csv", path, "--picture", filepath.Join(dir, "line.svg"))
	if len(p.Distances) != 2 || math.Abs(p.Distances[1]-149.75) > 0.005 || !(p.Lower < p.Upper) {
		t.Errorf("the plan is %+v", p)
	}
	// The best lists on the planned nodes are at least as good as the planned ones.
	a := modelJSON[analysis](t, "analyze", "--topology", path, "--from", "src", "--to", "dst", "--candidates", "2")
	if half := p.Placements[1].Mean; a.Mean < p.Lower || a.Mean > half+1e-4 {
		t.Errorf("analyze gives %v, outside %v to %v", a.Mean, p.Lower, half)
	}
}

func TestPlanScalesWithTheLinkBudget(t *testing.T) {
	reach := func(power, frequency string) float64 {
		return modelJSON[plan](t, "plan", "--beta", "2", "--power", power, "--threshold", "-80", "--frequency", frequency).Distances[0]
	}
	// In free space, 20 dB is ten times the distance, and twice the frequency half.
	if ratio := reach("20", "4800") / reach("0", "2400"); math.Abs(ratio-5) > 1e-4 {
		t.Errorf("the distance grows %v times, want 5", ratio)
	}
}

func TestPlanLeavesOutOnlyThePlacementThatIsTooLarge(t *testing.T) {
	stdout, _, status := soarlab(t, "plan", "--distance", "20000", "--candidates", "5")
	if status != 0 || strings.Count(stdout, "needs more than") != 1 || !strings.Contains(stdout, "Upper bound") {
		t.Errorf("status %d:\n%s", status, stdout)
	}
}
