package wifi_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/soarmesh/soarmesh/daemon/internal/links"
	"github.com/soarmesh/soarmesh/daemon/internal/nl80211"
	"github.com/soarmesh/soarmesh/internal/config"
	"github.com/soarmesh/soarmesh/internal/control"
	"github.com/soarmesh/soarmesh/internal/nettest"
	"github.com/soarmesh/soarmesh/internal/node"
	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/wire"
)

var (
	adhoc = config.Interface{Name: "wlan0", Channel: 6, Mode: node.Adhoc}
	bssid = wire.MeshBSSID("mesh")
	other = nl80211.Membership{Mode: nl80211.Adhoc, Cell: nl80211.Cell{Name: "other", BSSID: wire.BSSID{2, 0, 0, 0, 0, 9}, Tuning: nl80211.Tuning{Frequency: 2412}}}
)

func joined(t *testing.T, f *fake, want config.Interface) *links.Device {
	t.Helper()
	d, err := inspect(f, want)
	nettest.Must(t, err)
	nettest.Must(t, d.Keep(f, false).Fault)
	return d
}

func TestJoinsAtTheRatesThatTheDriverAllowsAndLeaves(t *testing.T) {
	for _, c := range []struct {
		mode          node.Mode
		driver, rates string
		asked         mesh.Rate
	}{
		{node.Adhoc, "ath9k", "1, 6, 11", 0}, {node.MeshPoint, "ath10k_pci", "6", 0},
		{node.Adhoc, "ath9k_htc", "1", 0}, {node.Adhoc, "ath10k_pci", "11", mesh.Rate11},
	} {
		f := newFake()
		f.driver = c.driver
		d := joined(t, f, config.Interface{Name: "wlan0", Channel: 6, Mode: c.mode, Rate: c.asked})
		want := nl80211.Cell{Name: "mesh", BSSID: bssid, Tuning: nl80211.Tuning{Frequency: 2437, Width: nl80211.Width20}}
		if f.joined.Cell != want || f.joined.BroadcastRate != d.Rates[0] || control.Join(d.Rates, ", ") != c.rates || d.Kind.Name != string(c.mode) {
			t.Errorf("%+v: joined %+v with the rates %v", c, f.joined, d.Rates)
		}
		if h := d.Keep(f, false); h.Repairs > 0 || h.Astray != "" || h.WantedMTU > 0 {
			t.Errorf("%+v: got %+v", c, h)
		}
		nettest.Must(t, d.Close())
		if wantAsFound(t, f); f.joined.Name != "" {
			t.Errorf("%+v: left in %+v", c, f.joined)
		}
	}
}

func TestTheCellThatItWasInIsJoinedAgain(t *testing.T) {
	for _, want := range []config.Interface{adhoc, channel6} {
		f := newFake()
		f.mode = nl80211.Adhoc
		nettest.Must(t, f.Join(0, other))
		if err := joined(t, f, want).Close(); err != nil || f.joined != other {
			t.Errorf("after mode %q it is in %+v: %v", want.Mode, f.joined, err)
		}
	}
}

func TestAnotherCellIsLeftAndNamed(t *testing.T) {
	f := newFake()
	d := joined(t, f, adhoc)
	for range 2 {
		nettest.Must(t, f.Leave(0, f.mode))
		nettest.Must(t, f.Join(0, other))
		if h := d.Keep(f, false); f.joined.BSSID != bssid || !strings.Contains(h.LastRepair, `"other" with BSSID 02:00:00:00:00:09 on channel 1`) {
			t.Errorf("got %+v", h)
		}
	}
	nettest.Must(t, f.Leave(0, f.mode))
	if h := d.Keep(f, false); f.joined.BSSID != bssid || h.Repairs != 3 {
		t.Errorf("got %+v", h)
	}
}

func TestADriverThatIgnoresTheBSSIDIsNamedAndLeftInUse(t *testing.T) {
	f := newFake()
	f.imposed, f.maxMTU = other.BSSID, 1500
	f.heard = []nl80211.Sighting{{Cell: other.Cell}, {Cell: nl80211.Cell{Name: "mesh", BSSID: wire.BSSID{2, 0, 0, 0, 0, 8}}}}
	d := joined(t, f, adhoc)
	var h links.Health
	for range 5 {
		h = d.Keep(f, false)
	}
	if !strings.Contains(h.Astray, "02:00:00:00:00:09") || h.Repairs > 1 || !f.attached || h.WantedMTU != 1535 ||
		len(h.OtherCells) != 1 || !strings.Contains(h.OtherCells[0], "02:00:00:00:00:08") {
		t.Errorf("got %+v", h)
	}
}

func TestAsIsChangesNothing(t *testing.T) {
	f := newFake()
	f.mode, f.driver = nl80211.Adhoc, "ath9k"
	nettest.Must(t, f.Join(0, other))
	before := f.changes
	d := joined(t, f, config.Interface{Name: "wlan0", Mode: node.AsIs})
	if h := d.Keep(f, false); d.Channel != 1 || d.Rates[0] != mesh.Rate1 || h.WantedMTU == 0 || h.Astray == "" || !f.socket.Adhoc {
		t.Errorf("planned %+v, and got %+v", d.Plan, h)
	}
	f.Up = false
	if h := d.Keep(f, true); !strings.Contains(fmt.Sprint(h.Fault), "ip link set wlan0 up") || f.attached {
		t.Errorf("got %+v", h)
	}
	f.Up = true
	nettest.Must(t, d.Keep(f, false).Fault)
	if err := d.Close(); err != nil || f.changes != before {
		t.Errorf("%d changes: %v", f.changes-before, err)
	}
}
