package wifi_test

import (
	"errors"
	"fmt"
	"reflect"
	"slices"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/soarmesh/soarmesh/daemon/internal/links"
	"github.com/soarmesh/soarmesh/daemon/internal/links/kinds"
	"github.com/soarmesh/soarmesh/daemon/internal/nl80211"
	"github.com/soarmesh/soarmesh/internal/config"
	"github.com/soarmesh/soarmesh/internal/control"
	"github.com/soarmesh/soarmesh/internal/nettest"
	"github.com/soarmesh/soarmesh/internal/node"
	"github.com/soarmesh/soarmesh/mesh"
)

var channel6 = config.Interface{Name: "wlan0", Channel: 6}

func inspect(f *fake, want config.Interface) (*links.Device, error) {
	return links.Inspect(links.Request{Interface: want, Mesh: "mesh", BSSID: bssid, MaxFrame: 1560, Kernel: f}, kinds.All)
}

func running(t *testing.T, f *fake) *links.Device {
	t.Helper()
	d, err := inspect(f, channel6)
	nettest.Must(t, err)
	wantInUse(t, f, d.Keep(f, false))
	return d
}

func wantInUse(t *testing.T, f *fake, h links.Health) {
	t.Helper()
	if h.Fault != nil || !f.attached || !f.Up || f.mode != nl80211.Monitor || f.frequency != 2437 || f.MTU != 1559 {
		t.Fatalf("not in use: %v, with %+v", h.Fault, f)
	}
}

func wantAsFound(t *testing.T, f *fake) {
	t.Helper()
	if was := newFake(); !reflect.DeepEqual(f.View, was.View) || f.mode != was.mode {
		t.Errorf("left as %+v in %v mode", f.View, f.mode)
	}
}

func TestSetsMonitorModeAndPutsTheInterfaceBack(t *testing.T) {
	f := newFake()
	d := running(t, f)
	if d.Address != self || control.Join(d.Rates, ", ") != "1, 6, mcs0, 11" {
		t.Errorf("planned %+v", d.Plan)
	}
	nettest.Must(t, d.Close())
	wantAsFound(t, f)
}

func TestAMonitorInterfaceKeepsItsChannelOrGetsItBack(t *testing.T) {
	for want, during := range map[mesh.Channel]nl80211.MHz{0: 5745, 6: 2437} {
		f := newFake()
		f.mode, f.frequency = nl80211.Monitor, 5745
		d, err := inspect(f, config.Interface{Name: "wlan0", Channel: want})
		nettest.Must(t, err)
		if d.Keep(f, false); f.frequency != during {
			t.Errorf("asked for channel %d, tuned to %d", want, f.frequency)
		}
		if err := d.Close(); err != nil || f.frequency != 5745 || f.mode != nl80211.Monitor || !f.Up {
			t.Errorf("left as %+v: %v", f, err)
		}
	}
}

func TestAFailedStartSaysWhyAndLeavesNoTrace(t *testing.T) {
	for _, c := range []struct {
		want    config.Interface
		fault   func(*fake)
		message string
	}{
		{config.Interface{Name: "wlan7"}, nil, "interface wlan7: no such interface; use one of eth0, wlan0"},
		{config.Interface{Name: "lo"}, nil, "neither Wi-Fi, radiotap nor Ethernet; use one of eth0, wlan0"},
		{config.Interface{Name: "wlan0", Channel: 11}, nil, "it has no channel 11; use one of 1, 6, 149"},
		{config.Interface{Name: "wlan0", Channel: 14}, nil, "channel 14 is disabled in regulatory domain 00"},
		{config.Interface{Name: "wlan0", Channel: 36}, nil, "(No-IR) in regulatory domain 00; use one of 1, 6, 149, or set your country"},
		{config.Interface{Name: "wlan0", Channel: 52}, nil, "needs radar detection"},
		{config.Interface{Name: "wlan0", Channel: 149, Rate: mesh.Rate1}, nil, "it has no rate 1 on channel 149; use auto or one of 6, 54"},
		{channel6, func(f *fake) { f.radio.Modes = nil }, "no monitor mode"},
		{adhoc, func(f *fake) { f.radio.Modes = []nl80211.Mode{nl80211.Monitor} }, "no adhoc mode; use --mode with one of monitor, as-is"},
		{config.Interface{Name: "wlan0", Mode: node.Adhoc, Rate: mesh.MCS(0)}, nil, "use auto or one of 1, 6, 11; in this mode the rate is that of broadcasts"},
		{config.Interface{Name: "wlan0", Channel: 36}, func(f *fake) { f.radio.SelfManaged = true }, "`iw reg set` does not govern it"},
		{channel6, func(f *fake) { f.stuck = true }, "reads back channel 1 after being set to 6"},
		{channel6, func(f *fake) { f.sibling = true }, "use one interface a radio: run `ip link set ap0 down`"},
		{channel6, func(f *fake) { f.maxMTU = 1500 }, "lower --mtu by 59"},
		{channel6, func(f *fake) { f.listenError = unix.EPERM }, "CAP_NET_RAW"},
	} {
		f := newFake()
		if c.fault != nil {
			c.fault(f)
		}
		d, err := inspect(f, c.want)
		if err == nil {
			err = errors.Join(d.Keep(f, false).Fault, d.Close())
		}
		if !strings.Contains(fmt.Sprint(err), c.message) {
			t.Errorf("got %v, want %q", err, c.message)
		}
		wantAsFound(t, f)
	}
}

func TestAnotherProgramsChangesAreUndoneAndNamed(t *testing.T) {
	f := newFake()
	d := running(t, f)
	for i, c := range []struct {
		meddle func()
		named  string
	}{
		{func() { f.mode = nl80211.Managed }, "probably NetworkManager changed the mode to managed"},
		{func() { f.frequency = 2412 }, "probably NetworkManager changed the channel to 1"},
		{func() { f.width = unix.NL80211_CHAN_WIDTH_10 }, "probably NetworkManager changed the channel to 6, 10 MHz wide"},
		{func() { f.Up = false }, "probably NetworkManager took the interface down"},
		{func() { f.MTU = 1500 }, "probably NetworkManager lowered the MTU to 1500"},
	} {
		c.meddle()
		wantInUse(t, f, d.Keep(f, false))
		if h := d.Keep(f, false); h.LastRepair != c.named || h.Repairs != i+1 {
			t.Errorf("got %+v, want %q", h, c.named)
		}
	}
}

func TestRFKillIsNamedAndWaitedOut(t *testing.T) {
	f := newFake()
	d := running(t, f)
	f.blocked, f.Up = true, false
	for range 2 {
		if h := d.Keep(f, true); !errors.Is(h.Fault, links.ErrRFKill) || f.attached || h.Repairs != 0 {
			t.Fatalf("got %+v", h)
		}
	}
	f.blocked = false
	wantInUse(t, f, d.Keep(f, false))
}

func TestAnAdapterThatVanishesIsFoundAgainUnderAnyName(t *testing.T) {
	f := newFake()
	d := running(t, f)
	f.unplugged = true
	if h := d.Keep(f, true); !errors.Is(h.Fault, links.ErrVanished) || f.attached {
		t.Fatalf("got %+v", h)
	}
	*f = *newFake()
	f.Index, f.Name, f.Up, f.phy = 7, "wlan1", false, 1
	wantInUse(t, f, d.Keep(f, false))
	if err := d.Close(); err != nil || f.Up || f.mode != nl80211.Managed {
		t.Errorf("left as %+v: %v", f, err)
	}
}

func TestANewRegulatoryDomainCanCloseTheChannel(t *testing.T) {
	f := newFake()
	d := running(t, f)
	f.domain, f.radio.Bands[0].Frequencies[1].NoIR = "XY", true
	if h := d.Keep(f, false); !strings.Contains(fmt.Sprint(h.Fault), "No-IR) in regulatory domain XY") || f.attached {
		t.Fatalf("got %+v", h)
	}
	f.domain, f.radio = "DE", newFake().radio
	wantInUse(t, f, d.Keep(f, false))
}

func TestASecondInterfaceOnTheRadioIsReported(t *testing.T) {
	f := newFake()
	d := running(t, f)
	f.sibling = true
	if h := d.Keep(f, false); !slices.Equal(h.Siblings, []string{"ap0"}) {
		t.Errorf("got %+v", h)
	}
	if other, err := inspect(f, config.Interface{Name: "ap0"}); err != nil || !d.SharesRadio(other) {
		t.Errorf("the shared radio went unnoticed: %v", err)
	}
}

func TestAnotherInterfaceOfTheRadioIsNeverSeized(t *testing.T) {
	f := newFake()
	d := running(t, f)
	f.deleted = true
	// The second time, the adapter has come back without the interface.
	for f.phy = range nl80211.Phy(2) {
		before := f.changes
		if h := d.Keep(f, true); !errors.Is(h.Fault, links.ErrVanished) || f.attached || f.changes != before {
			t.Fatalf("got %+v", h)
		}
	}
	f.deleted, f.Index = false, 7
	wantInUse(t, f, d.Keep(f, false))
}

func TestALeftoverWidthIsReplacedAndPutBack(t *testing.T) {
	f := newFake()
	f.mode, f.frequency, f.width = nl80211.Monitor, 2437, unix.NL80211_CHAN_WIDTH_5
	d := running(t, f)
	if f.width != nl80211.Width20 {
		t.Errorf("it runs %d MHz wide", f.width.MHz())
	}
	if err := d.Close(); err != nil || f.width.MHz() != 5 {
		t.Errorf("left %d MHz wide: %v", f.width.MHz(), err)
	}
}

func TestAChannelThatDoesNotReadBackIsReported(t *testing.T) {
	f := newFake()
	d := running(t, f)
	for _, f.mute = range []bool{true, false} {
		if h := d.Keep(f, false); h.ChannelUnread != f.mute || h.Fault != nil || h.Repairs > 0 {
			t.Errorf("got %+v", h)
		}
	}
}
