package doctor

import (
	"errors"
	"fmt"
	"net/netip"
	"strings"
	"testing"

	"github.com/soarmesh/soarmesh/daemon/internal/links"
	"github.com/soarmesh/soarmesh/daemon/internal/links/wifi"
	"github.com/soarmesh/soarmesh/internal/control"
	"github.com/soarmesh/soarmesh/internal/node"
	"github.com/soarmesh/soarmesh/internal/pacing"
	"github.com/soarmesh/soarmesh/mesh"
)

type patient struct {
	control.Status
	ifi       control.Interface
	neighbors []control.Neighbor
}

func wantOne(t *testing.T, all []control.Finding, want string) {
	t.Helper()
	problems := Problems(all)
	if want == "" && len(problems) == 0 {
		return
	}
	if len(problems) != 1 || want == "" || !strings.Contains(fmt.Sprint(problems[0]), want) || problems[0].Cure == "" {
		t.Errorf("got %v, want %q", problems, want)
	}
}

func TestEachFaultOfANodeGetsOneFindingWithACure(t *testing.T) {
	for want, fault := range map[string]func(*patient){
		"": func(p *patient) { p.Strangers = []control.Stranger{{Frames: 1, Cause: control.WrongKey}} },
		"failure rfkill wlan0 rfkill blocks it run `rfkill unblock": func(p *patient) {
			p.ifi.Up, p.ifi.RFKill, p.ifi.Fault = false, true, links.ErrRFKill.Error()
		},
		"warning managers wlan0 iwd changed it":                               func(p *patient) { p.ifi.Repairs, p.ifi.LastRepair = 1, "iwd changed it" },
		"warning siblings wlan0 ap0 on the same":                              func(p *patient) { p.ifi.Siblings = []string{"ap0"} },
		"may go at 1 Mb/s, users report":                                      func(p *patient) { p.ifi.Driver = "rtl88XXau" },
		"ignore the rate asked use --mode adhoc":                              func(p *patient) { p.ifi.Driver, p.ifi.Modes = "ath9k_htc", []node.Mode{node.Adhoc} },
		"failure driver wlan0 brcmfmac":                                       func(p *patient) { p.ifi.Driver = "brcmfmac" },
		"warning channel wlan0 it reports no channel":                         func(p *patient) { p.ifi.ChannelUnread = true },
		"failure cell wlan0 it has joined channel 11, and the mesh has BSSID": func(p *patient) { p.ifi.Kind, p.ifi.Astray = "adhoc", "channel 11" },
		"warning cell wlan0 it has joined channel 11":                         func(p *patient) { p.ifi.Kind, p.ifi.Astray = "as-is", "channel 11" },
		"warning cell wlan0 a station in range has joined X":                  func(p *patient) { p.ifi.Kind, p.ifi.OtherCells = "adhoc", []string{"X"} },
		"ip link set wlan0 mtu 1535":                                          func(p *patient) { p.ifi.Kind, p.ifi.WantedMTU = "as-is", 1535 },
		"warning echoes":                                                      func(p *patient) { p.ifi.Pacing = pacing.NoEcho },
		"warning neighbors wlan0 no other node":                               func(p *patient) { p.neighbors = nil },
		"warning one-way b it is heard on wlan0":                              func(p *patient) { p.neighbors[1].OneWay = true },
		"never heard regulatory domain DE may forbid sending here, so set your country with `iw reg set CC` or try channel 1; or driver ath9k": func(p *patient) {
			p.neighbors[0].OneWay, p.neighbors[1].OneWay = true, true
		},
		"warning rate wlan0 the driver ignores the rate asked for: neighbours hear 1,": func(p *patient) { p.neighbors[0].HearsUsAt = mesh.Rate1 },
		"failure key 00:00:00:00:00:07": func(p *patient) { p.Strangers = []control.Stranger{{ID: 7, Frames: 9, Cause: control.WrongKey}} },
		"warning version":               func(p *patient) { p.Strangers = []control.Stranger{{Frames: 9, Cause: control.WrongVersion}} },
		"failure identity":              func(p *patient) { p.Strangers = []control.Stranger{{Frames: 9, Cause: control.OwnID}} },
		"warning key-file":              func(p *patient) { p.KeyExposed = true },
		"failure addresses 10.0.0.1":    func(p *patient) { p.Conflicts = []control.Conflict{{Address: netip.MustParseAddr("10.0.0.1")}} },
		"warning routes":                func(p *patient) { p.RefusedRoutes = []control.RoutePrefix{{}} },
		"warning reload":                func(p *patient) { p.ReloadError = "bad" },
	} {
		p := patient{
			control.Status{UptimeSeconds: 60, Keys: 1},
			control.Interface{Name: "wlan0", Kind: "wifi", Up: true, Driver: "ath9k", Domain: "DE"},
			[]control.Neighbor{{Node: control.Node{Name: "a"}, Interface: "wlan0"}, {Node: control.Node{Name: "b"}, Interface: "wlan0"}},
		}
		fault(&p)
		p.Interfaces = []control.Interface{p.ifi}
		wantOne(t, Diagnose(&p.Status, p.neighbors), want)
	}
}

func TestADriverThatSuitsItsModeIsNoFault(t *testing.T) {
	for driver, kind := range map[string]string{"rtl88xxau_wfb": "wifi", "rtl88x2eu": "wifi", "mt76x2u": "wifi", "ath10k_pci": "adhoc", "mt7915e": "802.11s"} {
		status := control.Status{UptimeSeconds: 60, Keys: 1, Interfaces: []control.Interface{{Name: "wlan0", Kind: kind, Up: true, Driver: driver}}}
		wantOne(t, Diagnose(&status, []control.Neighbor{{Interface: "wlan0"}}), "")
	}
}

func TestHwsimsLegacyRatesAreNoFault(t *testing.T) {
	status := control.Status{UptimeSeconds: 60, Keys: 1, Interfaces: []control.Interface{{Name: "wlan0", Kind: "wifi", Up: true, Driver: "mac80211_hwsim", Domain: "DE"}}}
	wantOne(t, Diagnose(&status, []control.Neighbor{{Interface: "wlan0", HearsUsAt: mesh.Rate6}}), "")
}

func TestEachFaultOfAMachineGetsOneFindingWithACure(t *testing.T) {
	for want, fault := range map[string]func(*Machine){
		"":                                      func(*Machine) {},
		"lacks CAP_NET_RAW":                     func(m *Machine) { m.MissingCapabilities = "CAP_NET_RAW" },
		"modprobe tun":                          func(m *Machine) { m.NoTUN = true },
		"there is no Wi-Fi interface":           func(m *Machine) { m.Adapters = nil },
		"blocked by a hardware switch":          func(m *Machine) { m.Adapters[0].HardBlocked = true },
		"rfkill unblock":                        func(m *Machine) { m.Adapters[0].SoftBlocked = true },
		"has no monitor mode":                   func(m *Machine) { m.Adapters[0].Modes = nil },
		"which is the default use --mode adhoc": func(m *Machine) { m.Adapters[0].Modes = []node.Mode{node.Adhoc} },
		"injected frames are discarded use --mode adhoc": func(m *Machine) { m.Adapters[0].Driver = "ath10k_pci" },
		"ignore the rate asked use a 5 GHz channel":      func(m *Machine) { m.Adapters[0].Driver, m.Adapters[0].Modes = "mt7921u", []node.Mode{node.Monitor} },
		"`iw reg set` does not govern it":                func(m *Machine) { m.Adapters[0].Domain, m.Adapters[0].SelfManaged = "00", true },
		"no country is set":                              func(m *Machine) { m.Adapters[0].Domain = "00" },
		"may send on no channel":                         func(m *Machine) { m.Adapters[0].Channels = nil },
		"nmcli device set wlan0":                         func(m *Machine) { m.Rivals = []string{"NetworkManager"} },
	} {
		m := Machine{Adapters: []wifi.Adapter{{Name: "wlan0", Modes: []node.Mode{node.Monitor, node.Adhoc}, Domain: "DE", Channels: []mesh.Channel{1}}}}
		fault(&m)
		all := m.Diagnose(errors.New("not running; start it"))
		wantOne(t, all[:1], "failure daemon  not running start it")
		wantOne(t, all[1:], want)
	}
}

func TestRivalsAreSuspectsOnlyAfterARepair(t *testing.T) {
	wantOne(t, WithRivals([]control.Finding{{Level: control.OK, Check: checkManagers}}, []string{"iwd"}), "")
	repaired := []control.Finding{{Level: control.Warning, Check: checkManagers, Subject: "wlan1"}}
	wantOne(t, WithRivals(repaired, []string{"iwd"})[1:], "iwd it is running, and may change the mode or channel run `nmcli device set wlan1")
}
