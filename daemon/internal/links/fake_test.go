package links

import (
	"slices"

	"golang.org/x/sys/unix"

	"github.com/soarmesh/soarmesh/daemon/internal/nl80211"
	"github.com/soarmesh/soarmesh/daemon/internal/rawio"
	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/wire"
)

// fake is a kernel with one Wi-Fi adapter, which keeps mac80211's rules and can
// play its faults. It is also the Device's User.
type fake struct {
	link
	mode      nl80211.Mode
	frequency nl80211.MHz
	radio     nl80211.Radio
	domain    string

	unplugged, blocked, stuck, sibling bool
	listenError                        error
	maxMTU                             int
	attached                           bool
}

func newFake() *fake {
	return &fake{
		link: link{index: 3, mtu: 1500, name: "wlan0", address: 0x0a0b0c0d0e0f, permanent: self, up: true},
		mode: nl80211.Managed, domain: "00", maxMTU: 2304,
		radio: nl80211.Radio{Modes: []nl80211.Mode{nl80211.Managed, nl80211.Monitor}, Bands: [2]nl80211.Band{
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

func (f *fake) links() ([]link, error) {
	all := []link{{index: 1, name: "lo"}, {index: 2, name: "eth0", ethernet: true, mtu: 1500}, {index: 9, name: "ap0", up: f.sibling}}
	if l := f.link; !f.unplugged {
		l.radiotap, l.ethernet = f.mode == nl80211.Monitor, f.mode != nl80211.Monitor
		all = append(all, l)
	}
	return all, nil
}

func (f *fake) Interfaces() ([]nl80211.Interface, error) {
	all := []nl80211.Interface{{Index: 9, Name: "ap0"}, {Index: f.index, Name: f.name, Mode: f.mode, Frequency: f.frequency}}
	return slices.DeleteFunc(all, func(nl80211.Interface) bool { return f.unplugged }), nil
}

func (f *fake) setUp(_ int, up bool) error {
	if up && f.blocked {
		return unix.ERFKILL
	}
	f.up = up
	return nil
}

func (f *fake) setMTU(_, mtu int) error {
	if mtu > f.maxMTU {
		return unix.EINVAL
	}
	f.mtu = mtu
	return nil
}

func (f *fake) SetMode(_ int, mode nl80211.Mode) error {
	if f.up {
		return unix.EBUSY
	}
	f.mode, f.frequency = mode, 0
	return nil
}

func (f *fake) SetFrequency(_ int, frequency nl80211.MHz, _ bool) error {
	if !f.up || f.mode != nl80211.Monitor || f.sibling {
		return unix.EBUSY
	}
	if f.frequency = frequency; f.stuck {
		f.frequency = 2412
	}
	return nil
}

func (f *fake) listen(int, Kind, wire.BSSID) (rawio.FD, error) { return -1, f.listenError }
func (f *fake) Radio(nl80211.Phy) (nl80211.Radio, error)       { return f.radio, nil }
func (f *fake) Domain(nl80211.Phy) (string, error)             { return f.domain, nil }
func (*fake) driver(string) string                             { return "fake" }
func (*fake) rivals() []string                                 { return []string{"NetworkManager"} }
func (*fake) Close()                                           {}
func (f *fake) Attach(Socket) error                            { f.attached = true; return nil }
func (f *fake) Detach()                                        { f.attached = false }
