//go:build hwsim

package promises

import (
	"context"
	"fmt"
	"net"
	"net/netip"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/soarmesh/soarmesh/internal/control"
	"github.com/soarmesh/soarmesh/lab/internal/labtest"
	"github.com/soarmesh/soarmesh/lab/internal/live"
	"github.com/soarmesh/soarmesh/lab/internal/world"
	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/wire"
)

// TestHwsimModes runs each mode on the kernel's own IBSS and 802.11s, and beside a released daemon.
func TestHwsimModes(t *testing.T) {
	releases, _ := versions(t)
	released := releases[len(releases)-1].program("soard")
	labtest.Run(t, world.Spec{
		Kind: world.Guest, Programs: []string{labtest.Build(t, "soard"), labtest.Build(t, "soarctl"), "ping", "ip", "iw"},
		Inputs: []string{released}, Env: []string{"RELEASE_DIRS=" + os.Getenv("RELEASE_DIRS")},
	}, func(t *testing.T, _ string) {
		t.Run("monitor and adhoc", func(t *testing.T) { checkMonitorAndAdhoc(t, released) })
		t.Run("802.11s", checkMeshPoints)
		t.Run("as-is", checkAsIs)
	})
}

func bare(t *testing.T, topology string) (*live.Lab, mixedMesh) {
	lab := labtest.Start(t, topology, live.Config{Bare: true})
	var m mixedMesh
	for _, n := range lab.Nodes {
		m = append(m, member{Node: n})
	}
	return lab, m
}

func (n member) shell(t *testing.T, script string) string {
	t.Helper()
	return labtest.Must(n.Shell(t.Context(), script))(t)
}

func (n member) status(t *testing.T) control.Status {
	t.Helper()
	return decode[control.Status](t, n.shell(t, "soarctl --json status"))
}

// settings is what soard may change on a radio.
func (n member) settings(t *testing.T) string {
	t.Helper()
	return n.shell(t, `iw dev wlan0 info | grep -E 'type|ssid|channel'; cd /sys/class/net/wlan0; cat mtu flags`)
}

// checkCarries sends ping, TCP and multicast between the ends.
func (m mixedMesh) checkCarries(t *testing.T) {
	ctx, cancel := context.WithTimeout(t.Context(), patience)
	defer cancel()
	first, last := m[0], m[len(m)-1]
	labtest.Check(t, first.Reach(ctx, last.IPv4, patience))
	for i, pair := range [][2]member{{first, last}, {last, first}} {
		took := labtest.Must(live.Transfer{From: pair[0].Node, To: pair[1].Node, Size: 150_000}.Run(ctx))(t)
		t.Logf("150 kB took %v", took)
		m.checkGroup(t, pair[0], netip.AddrFrom4([4]byte{239, 1, 1, byte(1 + i)}))
	}
}

// checkSentUnicast wants some, and the driver's verdict on nearly all.
func (m mixedMesh) checkSentUnicast(t *testing.T) {
	t.Helper()
	var sent, acked, refused uint64
	for _, n := range m {
		ifi := n.status(t).Interfaces[0]
		sent, acked, refused = sent+ifi.Unicast, acked+ifi.Acked, refused+ifi.SendErrors
	}
	if sent == 0 || acked < sent*9/10 || refused > 0 {
		t.Errorf("%d frames went by unicast and %d were acknowledged; the kernel refused %d frames", sent, acked, refused)
	}
}

func checkMonitorAndAdhoc(t *testing.T, released string) {
	lab, m := bare(t, "chain:hops=3,skip=0")
	before := m[3].settings(t)
	// The address of one adhoc interface is not its node's identity.
	m[2].shell(t, "ip link set wlan0 address 02:00:00:00:99:00")
	labtest.Must(m[0].Start(append([]string{released}, m[0].DaemonCommand()[1:]...)...))(t)
	labtest.Check(t, m[1].StartDaemon())
	labtest.Check(t, m[2].StartDaemon("--mode", "adhoc"))
	labtest.Check(t, m[3].StartDaemon("--mode", "adhoc"))

	rates := map[mesh.Rate]bool{}
	stop := lab.Watch(func(tx live.Transmission) {
		if h, _, err := wire.ParseHeader(tx.Frame); err == nil && tx.From == m[3].Node && h.Receiver == mesh.Broadcast {
			if rates[tx.Rate] = true; h.Rate != tx.Rate {
				t.Errorf("a broadcast that asked for %v went at %v", h.Rate, tx.Rate)
			}
		}
	})
	m.checkCarries(t)
	if stop(); len(rates) < 8 {
		t.Errorf("broadcasts went only at %v", rates)
	}
	for _, n := range m[1:] {
		if s := n.status(t); len(s.Problems) > 0 || s.Interfaces[0].EchoTimeouts > 0 {
			t.Errorf("%s: %+v", n.Name, s)
		}
	}
	m[2:].checkSentUnicast(t)

	if n := decode[[]control.Neighbor](t, m[3].shell(t, "soarctl --json neighbors")); len(n) != 1 || n[0].Signal == 0 {
		t.Errorf("want one neighbour with a signal, got %+v", n)
	}

	m[3].shell(t, "iw dev wlan0 ibss leave; iw dev wlan0 ibss join other 2437 fixed-freq 02:00:00:00:00:09")
	labtest.Check(t, lab.Sleep(t.Context(), 3*time.Second))
	if report := m[3].shell(t, "soarctl doctor || true"); !strings.Contains(report, "BSSID 02:00:00:00:00:09 on channel 6") {
		t.Errorf("the other cell is not named in\n%s", report)
	}
	labtest.Check(t, m[3].Reach(t.Context(), m[2].IPv4, patience))
	if labtest.Check(t, m[3].Daemon().Stop()); m[3].settings(t) != before {
		t.Errorf("the radio was\n%s\nand is\n%s", before, m[3].settings(t))
	}
}

func checkMeshPoints(t *testing.T) {
	_, m := bare(t, "chain:hops=2,skip=0")
	before := m[1].settings(t)
	for _, n := range m {
		labtest.Check(t, n.StartDaemon("--mode", "802.11s"))
	}
	m.checkCarries(t)
	m.checkSentUnicast(t)
	if got := m[1].shell(t, "iw dev wlan0 get mesh_param mesh_fwding; iw dev wlan0 get mesh_param mesh_nolearn"); got != "0\n1\n" {
		t.Errorf("forwarding and nolearn are %q", got)
	}
	if labtest.Check(t, m[1].Daemon().Stop()); m[1].settings(t) != before {
		t.Errorf("the radio was\n%s\nand is\n%s", before, m[1].settings(t))
	}
}

// checkAsIs leaves the MTU at 1500, so that the longest frames go in halves.
func checkAsIs(t *testing.T) {
	lab, m := bare(t, "chain:hops=2,skip=0")
	bssid := wire.MeshBSSID("soarmesh")
	for _, n := range m {
		n.shell(t, fmt.Sprintf(`iw dev wlan0 set type ibss; ip link set wlan0 up
			iw dev wlan0 ibss join own 2412 HT20 fixed-freq %v beacon-interval 1000 mcast-rate 12`, net.HardwareAddr(bssid[:])))
	}
	labtest.Check(t, lab.Sleep(t.Context(), time.Second))
	before := m[1].settings(t)
	for _, n := range m {
		labtest.Check(t, n.StartDaemon("--mode", "as-is", "--mtu", "1500"))
	}
	m.checkCarries(t)
	m.checkSentUnicast(t)
	ifi := m[0].status(t).Interfaces[0]
	if ifi.Rates[0] != mesh.Rate12 || ifi.WantedMTU == 0 || ifi.Astray != "" {
		t.Errorf("want a rate of 12, a small MTU and the mesh's cell, got %+v", ifi)
	}
	during := m[1].settings(t)
	if labtest.Check(t, m[1].Daemon().Stop()); during != before || m[1].settings(t) != before {
		t.Errorf("the radio was\n%s\nthen\n%s\nand is\n%s", before, during, m[1].settings(t))
	}
}
