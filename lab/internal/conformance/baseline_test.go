package conformance

import (
	"testing"
	"time"

	"github.com/soarmesh/soarmesh/lab/internal/sim"
)

// The baselines promise less than the daemon's protocols, so their links are clean.
func TestOnDemandBaselinesFindAndRepairAPath(t *testing.T) {
	for _, name := range []string{"aodv", "lfbl", "ssr"} {
		t.Run(name, func(t *testing.T) {
			eachSeed(t, sim.Config{Protocol: name}, func(t *testing.T, config sim.Config) {
				m := begin(t, "grid:rows=2,columns=4,skip=0", config)
				f := m.across(sim.Flow{Size: 500, Interval: 50 * time.Millisecond})
				m.Run(3 * time.Second)
				m.Kill(m.busiestRelay())
				m.Run(17 * time.Second)
				m.Finish()
				m.wantDelivery("the flow", f, 0.75)
				m.wantSound()
			})
		})
	}
}
