//go:build hwsim

package acceptance

import (
	"strconv"
	"testing"
	"time"

	"github.com/soarmesh/soarmesh/lab/internal/bench"
	"github.com/soarmesh/soarmesh/lab/internal/labtest"
	"github.com/soarmesh/soarmesh/lab/internal/live"
)

func TestHwsimInterfaces(t *testing.T) {
	labtest.Hwsim(t, func(t *testing.T, _ string) {
		start := func(t *testing.T, topology string) *live.Lab {
			lab := labtest.Start(t, topology, live.Config{Flags: []string{"--rate", "6", "--mtu", strconv.Itoa(mtu)}})
			labtest.Check(t, lab.Sleep(t.Context(), 5*time.Second))
			return lab
		}
		var kbps []float64
		for _, channels := range []string{"1", "2"} {
			t.Run("channels="+channels, func(t *testing.T) {
				lab := start(t, "chain:hops=2,skip=0,channels="+channels)
				kbps = append(kbps, labtest.Must(bench.Flow{Load: 2 * saturatingLoad, Omit: 1, Seconds: 3}.Goodput(t.Context(), lab))(t))
			})
		}
		t.Logf("UDP goodput through a relay with one radio and with two: %.0f kb/s", kbps)
		if len(kbps) != 2 || kbps[0] == 0 || kbps[1] < 1.7*kbps[0] {
			t.Error("want at least 1.7 times as much with two")
		}
		t.Run("radio, cable, radio", func(t *testing.T) {
			lab := start(t, "chain:hops=3,skip=0,cable=2")
			transfer(t, lab, lab.Destination.IPv4, nil)
		})
	})
}
