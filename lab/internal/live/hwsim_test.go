//go:build hwsim

package live_test

import (
	"math"
	"net"
	"regexp"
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

// checkCard runs 802.11s along the street, whose nodes two hops apart are often hidden.
func checkCard(t *testing.T) {
	lab := labtest.Start(t, "street", live.Config{Bare: true})
	var lastEnd, lastBeacon time.Duration = 0, -time.Hour
	joined, beacons, bunched := 0, 0, 0
	stop := lab.Watch(func(x live.Transmission) {
		if _, ht := x.Rate.MCS(); ht && x.At == lastEnd {
			joined++
		}
		if lastEnd = x.At; x.Frame[0] == 0x80 {
			if x.At-lastBeacon < 5*time.Millisecond {
				bunched++
			}
			beacons, lastBeacon = beacons+1, x.At
		}
	})
	for _, n := range lab.Nodes {
		labtest.Must(n.Shell(t.Context(), `iw dev wlan0 set type mp; ip link set wlan0 up
iw dev wlan0 mesh join test freq 2412 NOHT basic-rates 6 mcast-rate 12
ip address add `+n.IPv4.String()+"/24 dev wlan0"))(t)
	}
	near := lab.Nodes[1]
	labtest.Check(t, lab.Source.Reach(t.Context(), lab.Destination.IPv4, 30*time.Second))
	labtest.Must(live.Transfer{From: lab.Source, To: near, Size: 1 << 20}.Run(t.Context()))(t)
	stop()
	// Unspread, four beacons in five would follow another at once. Now and then one waits behind aggregates, and does.
	if joined < 300 || beacons == 0 || 2*bunched >= beacons {
		t.Errorf("%d frames were joined to another, and %d beacons of %d came within 5 ms of the last", joined, bunched, beacons)
	}
	// At 14 dB, 18 Mb/s is sure and 48 hopeless.
	mac := topology.ID(near.Index).MAC()
	mac[1] = 0
	// The kernel follows each fade, so it is asked until it has had time to settle.
	station, sound := "", regexp.MustCompile(`tx bitrate:\s+(12|18|24|36)\.0 `)
	for range 8 {
		labtest.Must(live.Transfer{From: lab.Source, To: near, Size: 1 << 19}.Run(t.Context()))(t)
		station = labtest.Must(lab.Source.Shell(t.Context(), "iw dev wlan0 station get "+net.HardwareAddr(mac[:]).String()))(t)
		if sound.MatchString(station) {
			return
		}
	}
	t.Errorf("the kernel misjudges the link:\n%s", station)
}

func TestHwsimMedium(t *testing.T) {
	labtest.Run(t, world.Spec{Kind: world.Guest, Programs: []string{"iw", "ping"}}, func(t *testing.T, _ string) {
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
		t.Run("drivers on a site", func(t *testing.T) { checkDrivers(t, startMonitors) })
		t.Run("the card on a site", checkCard)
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
