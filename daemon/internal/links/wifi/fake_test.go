package wifi_test

import (
	"cmp"
	"slices"

	"golang.org/x/sys/unix"

	"github.com/soarmesh/soarmesh/daemon/internal/links"
	"github.com/soarmesh/soarmesh/daemon/internal/nl80211"
	"github.com/soarmesh/soarmesh/daemon/internal/rawio"
	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/wire"
)

const self mesh.NodeID = 0x020000000100

// fake is a kernel with one Wi-Fi adapter, which keeps mac80211's rules and can
// play its faults. It is also the Device's User.
type fake struct {
	links.View
	mode      nl80211.Mode
	frequency nl80211.MHz
	width     nl80211.Width
	center    nl80211.MHz
	phy       nl80211.Phy
	// joined is the cell that it is in, and imposed a BSSID that its driver prefers.
	joined  nl80211.Membership
	imposed wire.BSSID
	heard   []nl80211.Sighting
	// deleted leaves the radio and its other interface. mute reports no channel.
	deleted, mute bool
	changes       int
	radio         nl80211.Radio
	domain        string
	driver        string

	unplugged, blocked, stuck, sibling bool
	listenError                        error
	maxMTU                             int
	attached                           bool
	socket                             links.Socket
}

func newFake() *fake {
	return &fake{
		View: links.View{Index: 3, MTU: 1500, Name: "wlan0", Address: 0x0a0b0c0d0e0f, Permanent: self, Up: true},
		mode: nl80211.Managed, domain: "00", maxMTU: 2304,
		radio: nl80211.Radio{Modes: []nl80211.Mode{nl80211.Managed, nl80211.Monitor, nl80211.Adhoc, nl80211.MeshPoint}, Bands: [2]nl80211.Band{
			{
				Frequencies: []nl80211.Frequency{{MHz: 2412}, {MHz: 2437}, {MHz: 2484, Disabled: true}},
				Rates:       []mesh.Rate{mesh.Rate1, mesh.Rate11, mesh.Rate6, mesh.MCS(0)}, HT: true,
			},
			{
				Frequencies: []nl80211.Frequency{{MHz: 5180, NoIR: true}, {MHz: 5260, Radar: true}, {MHz: 5745}},
				Rates:       []mesh.Rate{mesh.Rate6, mesh.Rate54},
			},
		}},
	}
}

func (f *fake) Netdevs() ([]links.View, error) {
	all := []links.View{{Index: 1, Name: "lo"}, {Index: 2, Name: "eth0", Ethernet: true, MTU: 1500}, {Index: 9, Name: "ap0", Permanent: self, Up: f.sibling}}
	if l := f.View; !f.unplugged && !f.deleted {
		l.Radiotap, l.Ethernet = f.mode == nl80211.Monitor, f.mode != nl80211.Monitor
		all = append(all, l)
	}
	return all, nil
}

func (f *fake) Interfaces() ([]nl80211.Interface, error) {
	own := nl80211.Interface{Index: f.Index, Name: f.Name, Phy: f.phy, Mode: f.mode, SSID: f.joined.Name}
	if !f.mute {
		own.Tuning = nl80211.Tuning{Frequency: f.frequency, Width: f.width, Center: f.center}
	}
	all := []nl80211.Interface{{Index: 9, Name: "ap0", Phy: f.phy}, own}
	return slices.DeleteFunc(all, func(w nl80211.Interface) bool { return f.unplugged || f.deleted && w == own }), nil
}

func (f *fake) SetUp(_ int, up bool) error {
	if up && f.blocked {
		return unix.ERFKILL
	}
	if f.changes++; !up {
		_ = f.Leave(0, f.mode)
	}
	f.Up = up
	return nil
}

func (f *fake) SetMTU(_, mtu int) error {
	if mtu > f.maxMTU {
		return unix.EINVAL
	}
	f.MTU = mtu
	f.changes++
	return nil
}

func (f *fake) SetMode(_ int, mode nl80211.Mode) error {
	if f.Up {
		return unix.EBUSY
	}
	f.mode, f.frequency = mode, 0
	return nil
}

func (f *fake) Tune(_ int, t nl80211.Tuning) error {
	if !f.Up || f.mode != nl80211.Monitor || f.sibling {
		return unix.EBUSY
	}
	if f.frequency, f.width, f.center = t.Frequency, t.Width, t.Center; f.stuck {
		f.frequency = 2412
	}
	return nil
}

func (f *fake) Join(_ int, m nl80211.Membership) error {
	if !f.Up || f.mode != m.Mode || f.joined.Name != "" {
		return unix.EALREADY
	}
	m.BSSID = cmp.Or(f.imposed, m.BSSID)
	f.joined, f.frequency, f.width = m, m.Frequency, m.Width
	f.changes++
	return nil
}

func (f *fake) Leave(int, nl80211.Mode) error {
	if f.joined.Name == "" {
		return unix.ENOLINK
	}
	f.joined, f.frequency = nl80211.Membership{}, 0
	f.changes++
	return nil
}

func (*fake) Signals(int) (nl80211.Signals, error) { return nil, unix.EOPNOTSUPP }

func (f *fake) Sightings(int) ([]nl80211.Sighting, error) {
	return append(slices.Clone(f.heard), nl80211.Sighting{Cell: f.joined.Cell, Joined: f.joined.Name != ""}), nil
}

func (*fake) Outlet(int, []mesh.Rate) (*links.Outlet, error) {
	return &links.Outlet{Broadcast: -1, Unicast: -1}, nil
}
func (f *fake) Listen(int, links.Plan, wire.BSSID) (rawio.FD, error) { return -1, f.listenError }
func (f *fake) Radio(nl80211.Phy) (nl80211.Radio, error)             { return f.radio, nil }
func (f *fake) Domain(nl80211.Phy) (string, error)                   { return f.domain, nil }
func (f *fake) Driver(string) string                                 { return f.driver }
func (*fake) Rivals() []string                                       { return []string{"NetworkManager"} }
func (*fake) Close()                                                 {}
func (f *fake) Attach(s links.Socket) error                          { f.attached, f.socket = true, s; return nil }
func (f *fake) Detach()                                              { f.attached = false }
