package links

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/soarmesh/soarmesh/daemon/internal/nl80211"
	"github.com/soarmesh/soarmesh/internal/config"
	"github.com/soarmesh/soarmesh/wire"
)

// Device sets up one interface, keeps it so, and puts it back as it was. It is
// not safe for concurrent use.
type Device struct {
	Plan
	want     config.Interface
	kernel   kernel
	bssid    wire.BSSID
	maxFrame int
	phy      nl80211.Phy

	// found is the interface before the daemon changed it.
	found   view
	touched bool
	socket  *Socket
	health  Health
}

// view is an interface at one moment.
type view struct {
	link
	wifi nl80211.Interface
	// siblings are the other interfaces that are up on its radio.
	siblings []string
}

func (v view) kind() Kind {
	switch {
	case v.wifi.Index != 0:
		return WiFi
	case v.radiotap:
		return Radiotap
	case v.ethernet:
		return Ethernet
	}
	return ""
}

// Inspect checks that an interface can do what is wanted, and changes nothing.
func Inspect(want config.Interface, bssid wire.BSSID, maxFrame int) (*Device, error) {
	client, err := nl80211.Dial()
	if err != nil {
		return nil, err
	}
	return inspect(linux{client}, want, bssid, maxFrame)
}

func inspect(k kernel, want config.Interface, bssid wire.BSSID, maxFrame int) (*Device, error) {
	d := &Device{want: want, kernel: k, bssid: bssid, maxFrame: maxFrame}
	if err := d.plan(); err != nil {
		k.Close()
		return nil, fmt.Errorf("interface %s: %w", want.Name, err)
	}
	return d, nil
}

func (d *Device) plan() error {
	v, err := d.look()
	if errors.Is(err, errVanished) {
		return fmt.Errorf("no such interface; %s", d.alternatives())
	} else if err != nil {
		return err
	}
	switch v.kind() {
	case WiFi:
		radio, errRadio := d.kernel.Radio(v.wifi.Phy)
		if errRadio != nil {
			return fmt.Errorf("asking nl80211 about its radio: %w", errRadio)
		}
		d.health.Domain, _ = d.kernel.Domain(v.wifi.Phy)
		d.Plan, err = planWiFi(d.want, v.wifi, radio, cmp.Or(d.health.Domain, "unknown"))
	case Radiotap:
		d.Plan, err = planRadiotap(d.want)
	case Ethernet:
		d.Plan, err = planEthernet(v.link)
	default:
		err = fmt.Errorf("it is neither Wi-Fi, radiotap nor Ethernet; %s", d.alternatives())
	}
	d.Address, d.Driver, d.found, d.phy = v.permanent, d.kernel.driver(v.name), v, v.wifi.Phy
	return err
}

// Name returns the interface's name in the configuration.
func (d *Device) Name() string { return d.want.Name }

// SharesRadio reports whether two interfaces are on one radio.
func (d *Device) SharesRadio(other *Device) bool {
	return d.Kind == WiFi && other.Kind == WiFi && d.phy == other.phy
}

var errVanished = errors.New("the interface has vanished; plug the adapter in again, and see `dmesg` for USB or firmware errors")

// look finds the interface by its name or, since an adapter may come back under
// another, by its permanent address.
func (d *Device) look() (view, error) {
	links, err := d.kernel.links()
	if err != nil {
		return view{}, fmt.Errorf("listing the interfaces: %w", err)
	}
	wifis, err := d.kernel.Interfaces()
	if err != nil {
		return view{}, fmt.Errorf("listing the wireless interfaces: %w", err)
	}
	var best view
	for _, l := range links {
		v := view{link: l}
		if i := slices.IndexFunc(wifis, func(w nl80211.Interface) bool { return w.Index == l.index }); i >= 0 {
			v.wifi = wifis[i]
		}
		// Ethernet addresses are shared by bridges and VLANs, so they prove nothing.
		renamed := d.Kind != Ethernet && v.kind() == d.Kind && d.Address != 0 && l.permanent == d.Address
		if l.name == d.want.Name || renamed && best.index == 0 {
			best = v
		}
	}
	if best.index == 0 || d.Kind != "" && best.kind() != d.Kind {
		return view{}, errVanished
	}
	for _, w := range wifis {
		up := slices.ContainsFunc(links, func(l link) bool { return l.index == w.Index && l.up })
		if up && best.kind() == WiFi && w.Phy == best.wifi.Phy && w.Index != best.index {
			best.siblings = append(best.siblings, w.Name)
		}
	}
	return best, nil
}

func (d *Device) alternatives() string {
	links, _ := d.kernel.links()
	var names []string
	for _, l := range links {
		if l.radiotap || l.ethernet {
			names = append(names, l.name)
		}
	}
	if len(names) == 0 {
		return "there is no Wi-Fi or Ethernet interface here, so plug in an adapter or load its driver"
	}
	return "use one of " + strings.Join(names[:min(len(names), 16)], ", ")
}

// Close puts the interface back as it was found. The Port must have let go of the socket.
func (d *Device) Close() error {
	defer d.kernel.Close()
	d.closeSocket()
	if !d.touched {
		return nil
	}
	v, err := d.look()
	if errors.Is(err, errVanished) {
		return nil
	} else if err == nil {
		err = d.restore(v)
	}
	if err != nil {
		return fmt.Errorf("interface %s could not be put back as it was: %w", d.want.Name, err)
	}
	return nil
}

func (d *Device) restore(v view) error {
	was := d.found
	var errs []error
	if v.wifi.Mode != was.wifi.Mode {
		errs = append(errs, d.kernel.setUp(v.index, false), d.kernel.SetMode(v.index, was.wifi.Mode))
		v.up = false
	} else if v.up && was.wifi.Mode == nl80211.Monitor && was.wifi.Frequency != 0 && v.wifi.Frequency != was.wifi.Frequency {
		errs = append(errs, d.kernel.SetFrequency(v.index, was.wifi.Frequency, d.ht))
	}
	if v.mtu != was.mtu && d.Kind != Ethernet {
		errs = append(errs, d.kernel.setMTU(v.index, was.mtu))
	}
	if v.up != was.up {
		errs = append(errs, d.kernel.setUp(v.index, was.up))
	}
	return errors.Join(errs...)
}

func (d *Device) closeSocket() {
	if d.socket != nil {
		_ = d.socket.FD.Close()
		d.socket = nil
	}
}
