package links

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/soarmesh/soarmesh/daemon/internal/nl80211"
	"github.com/soarmesh/soarmesh/internal/node"
	"github.com/soarmesh/soarmesh/mesh"
)

// Device sets up one interface, keeps it so, and puts it back as it was. It is
// not safe for concurrent use.
type Device struct {
	Plan
	Kind Kind
	Link Link
	// Address is the permanent MAC address.
	Address mesh.NodeID
	Driver  string

	want   Request
	kernel Kernel
	// found is the interface before the daemon changed it.
	found View
	// others names the other interfaces that its radio has had.
	others            []string
	touched, rejoined bool
	socket            *Socket
	health            Health
}

// Inspect finds an interface's kind, checks that it can do what is wanted, and
// changes nothing. The Device closes the Kernel.
func Inspect(want Request, kinds []Kind) (*Device, error) {
	d := &Device{want: want, kernel: want.Kernel}
	if err := d.plan(kinds); err != nil {
		d.kernel.Close()
		return nil, fmt.Errorf("interface %s: %w", want.Name, err)
	}
	return d, nil
}

func (d *Device) plan(kinds []Kind) error {
	v, err := d.look()
	if errors.Is(err, ErrVanished) {
		return fmt.Errorf("no such interface; %s", d.alternatives())
	} else if err != nil {
		return err
	}
	i := slices.IndexFunc(kinds, func(k Kind) bool { return k.Matches(v) && (k.Asked == nil || slices.Contains(k.Asked, d.want.Mode)) })
	if i < 0 && v.Radiotap {
		return fmt.Errorf("it has no %s mode, since nl80211 does not control it; use --mode with one of monitor, as-is", d.want.Mode)
	} else if i < 0 {
		return fmt.Errorf("it is neither Wi-Fi, radiotap nor Ethernet; %s", d.alternatives())
	}
	d.Kind, d.Address, d.Driver, d.found = kinds[i], v.Permanent, d.kernel.Driver(v.Name), v
	d.Link, d.Plan, err = d.Kind.Open(d.want, v)
	return err
}

// Name returns the interface's name in the configuration.
func (d *Device) Name() string { return d.want.Name }

// SharesRadio reports whether two interfaces are on one radio.
func (d *Device) SharesRadio(other *Device) bool {
	return d.found.WiFi.Index != 0 && other.found.WiFi.Index != 0 && d.found.WiFi.Phy == other.found.WiFi.Phy
}

// asIs reports whether nothing may be changed on the interface.
func (d *Device) asIs() bool { return d.want.Mode == node.AsIs }

// ErrVanished is the fault of an interface that is gone.
var ErrVanished = errors.New("the interface has vanished; plug the adapter in again, and see `dmesg` for USB or firmware errors")

// look finds the interface by its name or, since an adapter may come back under
// another, by its permanent address.
func (d *Device) look() (View, error) {
	all, err := d.kernel.Netdevs()
	if err != nil {
		return View{}, fmt.Errorf("listing the interfaces: %w", err)
	}
	wifis, err := d.kernel.Interfaces()
	if err != nil {
		return View{}, fmt.Errorf("listing the wireless interfaces: %w", err)
	}
	var best View
	for _, v := range all {
		if i := slices.IndexFunc(wifis, func(w nl80211.Interface) bool { return w.Index == v.Index }); i >= 0 {
			v.WiFi = wifis[i]
		}
		if v.Name == d.want.Name || best.Index == 0 && d.renamed(v) {
			best = v
		}
	}
	if best.Index == 0 || d.Link != nil && !d.Kind.Matches(best) {
		return View{}, ErrVanished
	}
	for _, w := range wifis {
		if best.WiFi.Index == 0 || w.Phy != best.WiFi.Phy || w.Index == best.Index {
			continue
		}
		if slices.ContainsFunc(all, func(l View) bool { return l.Index == w.Index && l.Up }) {
			best.Siblings = append(best.Siblings, w.Name)
		}
		if len(d.others) < maxOthers && !slices.Contains(d.others, w.Name) {
			d.others = append(d.others, w.Name)
		}
	}
	d.lookAtCells(&best)
	return best, nil
}

const maxOthers = 32

// renamed reports whether an interface is the Device's under another name. Its address
// alone proves nothing: bridges and VLANs share one, and so do all of a radio's interfaces.
// An adapter that comes back is a new radio, with the interfaces that it had at first.
func (d *Device) renamed(v View) bool {
	if d.Kind.Wired || d.Address == 0 || !d.Kind.Matches(v) || v.Permanent != d.Address {
		return false
	}
	return v.Index == d.found.Index || v.WiFi.Index == 0 || v.WiFi.Phy != d.found.WiFi.Phy && !slices.Contains(d.others, v.Name)
}

func (d *Device) alternatives() string {
	all, _ := d.kernel.Netdevs()
	var names []string
	for _, l := range all {
		if l.Radiotap || l.Ethernet {
			names = append(names, l.Name)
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
	if errors.Is(err, ErrVanished) {
		return nil
	} else if err == nil {
		err = d.restore(v)
	}
	if err != nil {
		return fmt.Errorf("interface %s could not be put back as it was: %w", d.want.Name, err)
	}
	return nil
}

func (d *Device) restore(v View) error {
	was := d.found
	var errs []error
	if v.WiFi.Mode != was.WiFi.Mode {
		errs = append(errs, d.kernel.SetUp(v.Index, false), d.kernel.SetMode(v.Index, was.WiFi.Mode))
		v.Up, v.WiFi = false, nl80211.Interface{}
	}
	tune := func() {
		if v.Up && was.WiFi.Mode == nl80211.Monitor && was.WiFi.Frequency != 0 && !v.WiFi.Same(was.WiFi.Tuning) {
			errs, v.WiFi.Tuning = append(errs, d.kernel.Tune(v.Index, was.WiFi.Tuning)), was.WiFi.Tuning
		}
	}
	tune() // It can be tuned only while it is up.
	if v.MTU != was.MTU && !d.Kind.Wired {
		errs = append(errs, d.kernel.SetMTU(v.Index, was.MTU))
	}
	if v.Up != was.Up {
		errs, v.Up = append(errs, d.kernel.SetUp(v.Index, was.Up)), was.Up
		tune()
	}
	return errors.Join(append(errs, d.restoreCell(v))...)
}

func (d *Device) closeSocket() {
	if d.socket != nil {
		_ = d.socket.FD.Close()
		d.socket.Outlet.Close()
		d.socket = nil
	}
}
