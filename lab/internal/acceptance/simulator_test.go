//go:build hwsim

package acceptance

import (
	"math"
	"os"
	"path/filepath"
	"strconv"
	"testing"

	"github.com/soarmesh/soarmesh/lab/internal/bench"
	"github.com/soarmesh/soarmesh/lab/internal/labtest"
	"github.com/soarmesh/soarmesh/lab/internal/live"
	"github.com/soarmesh/soarmesh/lab/internal/sim"
	"github.com/soarmesh/soarmesh/lab/internal/topology"
	"github.com/soarmesh/soarmesh/mesh"
)

const (
	// More than either topology can carry, in kb/s.
	saturatingLoad = 3000
	goodputFile    = "goodput"
)

// measureGoodput leaves its figure for compareWithSimulator, which runs outside the guest.
func measureGoodput(t *testing.T, lab *live.Lab, dir string) {
	kbps := labtest.Must(bench.Flow{Load: saturatingLoad, Omit: 2, Seconds: 10}.Goodput(t.Context(), lab))(t)
	labtest.Check(t, os.WriteFile(filepath.Join(dir, goodputFile), strconv.AppendFloat(nil, kbps, 'f', -1, 64), 0o644))
}

func compareWithSimulator(t *testing.T, spec, dir string) {
	text := labtest.Must(os.ReadFile(filepath.Join(dir, goodputFile)))(t)
	measured := labtest.Must(strconv.ParseFloat(string(text), 64))(t)
	layout := labtest.Must(topology.Load(spec))(t)
	simulated := labtest.Must(sim.Run(t.Context(), sim.Scenario{
		Config: sim.Config{Topology: layout, Rates: []mesh.Rate{mesh.Rate6}, MTU: mtu, Seed: 1},
		Flows:  []sim.Flow{{From: layout.Ends.From, To: layout.Ends.To, Load: saturatingLoad, Size: 1400}},
	}))(t).GoodputKbps
	t.Logf("UDP goodput: %.0f kb/s on hwsim, %.0f in the simulator (%+.1f%%)", measured, simulated, 100*(simulated/measured-1))
	if measured == 0 || math.Abs(simulated/measured-1) > 0.1 {
		t.Error("want them within 10%")
	}
}
