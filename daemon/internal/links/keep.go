package links

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/soarmesh/soarmesh/daemon/internal/nl80211"
	"github.com/soarmesh/soarmesh/internal/radiotap"
)

// ErrRFKill is the one fault that does not stop the daemon from starting.
var ErrRFKill = errors.New("rfkill blocks it; run `rfkill unblock wifi`, or turn on the hardware switch")

// Health is what a Device last saw.
type Health struct {
	// Fault is why the interface is out of use, with the cure, or nil.
	Fault error
	// Domain is the regulatory domain of a Wi-Fi interface.
	Domain string
	// Siblings are the other interfaces that are up on its radio.
	Siblings []string
	// Repairs counts the changes by other programs that were undone, and
	// Meddling describes the latest.
	Repairs  int
	Meddling string
}

// User is the event loop's side of a Device.
type User interface {
	Attach(Socket) error
	// Detach returns once the socket is no longer in use.
	Detach()
}

// Keep reads the interface's state back, sets it up again if that is not as
// planned, and gives the user a socket for as long as there can be one. With
// broken set, the user has found the socket dead.
func (d *Device) Keep(user User, broken bool) Health {
	v, err := d.look()
	if err != nil && !errors.Is(err, errVanished) && d.socket != nil && !broken {
		return d.health // A failed look says nothing against a working socket.
	}
	if err == nil {
		d.health.Siblings = v.siblings
		err = d.checkRules(v)
	}
	change := ""
	if d.socket != nil {
		if err == nil && v.index == d.found.index {
			if change = d.change(v); change == "" && !broken && v.mtu == d.socket.MTU {
				return d.health
			}
		}
		user.Detach()
		d.closeSocket()
	}
	if err == nil {
		err = d.setUp(v, user)
	}
	d.health.Fault = err
	if change != "" {
		d.blame(change)
	}
	return d.health
}

// blame records a repair. Going down for rfkill or removal is nobody's meddling.
func (d *Device) blame(change string) {
	if errors.Is(d.health.Fault, ErrRFKill) || errors.Is(d.health.Fault, errVanished) {
		return
	}
	culprit := "another program"
	if rivals := d.kernel.rivals(); len(rivals) > 0 && d.Kind == WiFi {
		culprit = "probably " + strings.Join(rivals, " or ")
	} else if d.Kind == WiFi {
		culprit += ", such as NetworkManager or wpa_supplicant,"
	}
	d.health.Repairs++
	d.health.Meddling = culprit + " " + change
}

// change says how the interface differs from the plan.
func (d *Device) change(v view) string {
	switch {
	case d.Kind == WiFi && v.wifi.Mode != nl80211.Monitor:
		return fmt.Sprintf("changed the mode to %v", v.wifi.Mode)
	case !v.up:
		return "took the interface down"
	case d.mistuned(v):
		return fmt.Sprintf("changed the channel to %d", v.wifi.Frequency.Channel())
	case v.mtu < d.leastMTU():
		return fmt.Sprintf("lowered the MTU to %d", v.mtu)
	}
	return ""
}

// mistuned gives a driver that reports no channel the benefit of the doubt.
func (d *Device) mistuned(v view) bool {
	return v.wifi.Frequency != 0 && v.wifi.Frequency != d.frequency
}

func (d *Device) leastMTU() int {
	if d.Kind == Ethernet {
		return minCableMTU
	}
	// A write may exceed the MTU by the size of an Ethernet header.
	return d.maxFrame + radiotap.MaxTransmitHeader - ethernetHeader
}

// checkRules looks at the channel's flags again when the regulatory domain has
// changed, or the interface is about to be set up.
func (d *Device) checkRules(v view) error {
	if d.Kind != WiFi {
		return nil
	}
	domain, _ := d.kernel.Domain(v.wifi.Phy)
	if domain == d.health.Domain && d.socket != nil {
		return nil
	}
	radio, err := d.kernel.Radio(v.wifi.Phy)
	if err != nil {
		return fmt.Errorf("asking nl80211 about its radio: %w", err)
	}
	d.health.Domain = domain
	_, _, err = findChannel(radio, d.Channel, cmp.Or(domain, "unknown"))
	return err
}

func (d *Device) setUp(v view, user User) error {
	if v.index != d.found.index {
		d.found = v // A new device, with a state of its own to go back to.
	}
	d.touched = true
	if d.Kind == WiFi && v.wifi.Mode != nl80211.Monitor {
		if err := d.kernel.setUp(v.index, false); err != nil {
			return d.explain("taking it down", err, v)
		}
		if err := d.kernel.SetMode(v.index, nl80211.Monitor); err != nil {
			return d.explain("setting monitor mode", err, v)
		}
		v.up, v.wifi.Frequency = false, 0
	}
	if least := d.leastMTU(); v.mtu < least {
		if err := d.kernel.setMTU(v.index, least); errors.Is(err, unix.EINVAL) || errors.Is(err, unix.ERANGE) {
			return fmt.Errorf("its driver refuses an MTU of %d; lower --mtu by %d, or use another adapter", least, least-v.mtu)
		} else if err != nil {
			return d.explain("raising its MTU", err, v)
		}
		v.mtu = least
	}
	if !v.up {
		if err := d.kernel.setUp(v.index, true); err != nil {
			return d.explain("bringing it up", err, v)
		}
	}
	if d.Kind == WiFi {
		if err := d.tune(v); err != nil {
			return err
		}
	}
	fd, err := d.kernel.listen(v.index, d.Kind, d.bssid)
	if err != nil {
		return d.explain("opening a packet socket", err, v)
	}
	d.socket = &Socket{FD: fd, MTU: v.mtu, Address: v.address}
	if err := user.Attach(*d.socket); err != nil {
		d.closeSocket()
		return fmt.Errorf("watching its socket: %w", err)
	}
	return nil
}

// tune sets the channel and reads it back with the mode, since both can fail silently.
func (d *Device) tune(v view) error {
	if v.wifi.Frequency != d.frequency {
		if err := d.kernel.SetFrequency(v.index, d.frequency, d.ht); err != nil {
			return d.explain(fmt.Sprintf("setting channel %d", d.Channel), err, v)
		}
	}
	v, err := d.look()
	switch {
	case err != nil:
		return err
	case v.wifi.Mode != nl80211.Monitor:
		return fmt.Errorf("it reads back in %v mode after being set to monitor; %s", v.wifi.Mode, RivalCure(v.name))
	case d.mistuned(v):
		return fmt.Errorf("it reads back channel %d after being set to %d, so its driver or another program holds it there; %s",
			v.wifi.Frequency.Channel(), d.Channel, RivalCure(v.name))
	}
	return nil
}

func (d *Device) explain(doing string, err error, v view) error {
	cure := "see `dmesg` for the driver's reason"
	switch {
	case errors.Is(err, unix.ERFKILL):
		return ErrRFKill
	case errors.Is(err, unix.ENODEV):
		return errVanished
	case errors.Is(err, os.ErrPermission):
		cure = "run soard as root, or with CAP_NET_ADMIN and CAP_NET_RAW"
	case errors.Is(err, unix.EBUSY) && len(v.siblings) > 0:
		cure = SiblingCure(v.siblings)
	case errors.Is(err, unix.EBUSY):
		cure = RivalCure(v.name)
	}
	return fmt.Errorf("%s: %w; %s", doing, err, cure)
}

// SiblingCure says how to have a radio to oneself.
func SiblingCure(siblings []string) string {
	return "use one interface a radio: run `ip link set " + siblings[0] + " down`"
}
