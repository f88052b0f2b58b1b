//go:build hwsim

package live_test

import (
	"math"
	"net"
	"strings"
	"testing"
	"time"

	"github.com/soarmesh/soarmesh/lab/internal/labtest"
	"github.com/soarmesh/soarmesh/lab/internal/live"
	"github.com/soarmesh/soarmesh/lab/internal/topology"
	"github.com/soarmesh/soarmesh/lab/internal/world"
	"github.com/soarmesh/soarmesh/mesh"
)

func startMonitors(t *testing.T, lab *live.Lab) *live.Lab {
	for _, n := range lab.Nodes {
		labtest.Must(n.Shell(t.Context(), "iw dev wlan0 set type monitor; ip link set wlan0 up; iw dev wlan0 set channel 1"))(t)
	}
	return lab
}

func TestHwsimMedium(t *testing.T) {
	labtest.Run(t, world.Spec{Kind: world.Guest, Programs: []string{"iw"}}, func(t *testing.T, _ string) {
		bare := live.Config{Bare: true}
		t.Run("radios", func(t *testing.T) {
			checkRadios(t, startMonitors(t, labtest.Start(t, "chain:hops=2,skip=0", bare)), mesh.Rate1, mesh.Rate6, mesh.Rate54)
		})
		t.Run("a lone sender gets the arithmetic's rate", func(t *testing.T) {
			lab := startMonitors(t, labtest.Start(t, "diamond", bare))
			m, frame := open(t, lab.Node("r1"), "wlan0"), testFrame(1, 1400)
			const inCard, count = 3, 500
			start := time.Now()
			for i := range count + inCard {
				if i >= inCard {
					m.read()
				}
				m.send(mesh.Rate6, frame)
			}
			took, stats := time.Since(start), lab.Stats()
			ratio := float64(took) / float64(count*mesh.Rate6.Cost(len(frame)))
			t.Logf("%.4f of the expected time; frames reached their receivers %s late", ratio, stats.Late/time.Duration(stats.Frames))
			if math.Abs(ratio-1) > 0.005 {
				t.Error("channel time was lost or gained")
			}
		})
		t.Run("the loss of the socket is noticed", func(t *testing.T) {
			chain := labtest.Must(topology.Load("chain"))(t)
			lab := labtest.Must(live.Start(t.Context(), live.Config{Topology: chain, Bare: true}))(t)
			labtest.Check(t, lab.CloseMediumSocket())
			_ = lab.Sleep(t.Context(), time.Second)
			// With the radios gone, nothing can cross hwsim's own perfect medium.
			if lab.Source.Do(func() error { _, err := net.InterfaceByName("wlan0"); return err }) == nil {
				t.Error("a radio outlived the medium")
			}
			if err := lab.Close(); err == nil || !strings.Contains(err.Error(), "the medium has stopped") {
				t.Errorf("got %v, want word of the medium", err)
			}
		})
	})
}
