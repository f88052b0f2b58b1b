package links

import (
	"errors"
	"fmt"
	"os"
	"strings"

	"golang.org/x/sys/unix"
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
	// LastRepair describes the latest.
	Repairs    int
	LastRepair string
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
	if err != nil && !errors.Is(err, ErrVanished) && d.socket != nil && !broken {
		return d.health // A failed look says nothing against a working socket.
	}
	if err == nil {
		d.health.Siblings = v.Siblings
		err = d.checkRules(v)
	}
	change := ""
	if d.socket != nil {
		if err == nil && v.Index == d.found.Index {
			if change = d.change(v); change == "" && !broken && v.MTU == d.socket.MTU {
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
		d.noteRepair(change)
	}
	return d.health
}

// noteRepair records a repair. Going down for rfkill or removal is nobody's meddling.
func (d *Device) noteRepair(change string) {
	if errors.Is(d.health.Fault, ErrRFKill) || errors.Is(d.health.Fault, ErrVanished) {
		return
	}
	culprit := "another program"
	if rivals := d.kernel.Rivals(); len(rivals) > 0 && d.Kind.Mode != 0 {
		culprit = "probably " + strings.Join(rivals, " or ")
	} else if d.Kind.Mode != 0 {
		culprit += ", such as NetworkManager or wpa_supplicant,"
	}
	d.health.Repairs++
	d.health.LastRepair = culprit + " " + change
}

// change says how the interface differs from the plan.
func (d *Device) change(v View) string {
	switch {
	case v.WiFi.Mode != d.Kind.Mode:
		return fmt.Sprintf("changed the mode to %v", v.WiFi.Mode)
	case !v.Up:
		return "took the interface down"
	case d.mistuned(v):
		return fmt.Sprintf("changed the channel to %d", v.WiFi.Frequency.Channel())
	case v.MTU < d.LeastMTU:
		return fmt.Sprintf("lowered the MTU to %d", v.MTU)
	}
	return ""
}

// mistuned gives a driver that reports no channel the benefit of the doubt.
func (d *Device) mistuned(v View) bool {
	return v.WiFi.Frequency != 0 && v.WiFi.Frequency != d.Frequency
}

// checkRules looks at the channel's flags again when the regulatory domain has
// changed, or the interface is about to be set up.
func (d *Device) checkRules(v View) error {
	tuner, ok := d.Link.(Tuner)
	if !ok {
		return nil
	}
	domain, _ := d.kernel.Domain(v.WiFi.Phy)
	if domain == d.health.Domain && d.socket != nil {
		return nil
	}
	d.health.Domain = domain
	return tuner.Allowed(v, domain)
}

func (d *Device) setUp(v View, user User) error {
	if v.Index != d.found.Index {
		d.found = v // A new device, with a state of its own to go back to.
	}
	d.touched = true
	if v.WiFi.Mode != d.Kind.Mode {
		if err := d.kernel.SetUp(v.Index, false); err != nil {
			return d.explain("taking it down", err, v)
		}
		if err := d.kernel.SetMode(v.Index, d.Kind.Mode); err != nil {
			return d.explain(fmt.Sprintf("setting %v mode", d.Kind.Mode), err, v)
		}
		v.Up, v.WiFi.Frequency = false, 0
	}
	frameLimit := d.lengthen(&v)
	if least := d.LeastMTU; v.MTU < least {
		if err := d.kernel.SetMTU(v.Index, least); errors.Is(err, unix.EINVAL) || errors.Is(err, unix.ERANGE) {
			return fmt.Errorf("its driver refuses an MTU of %d; lower --mtu by %d, or use another adapter", least, least-v.MTU)
		} else if err != nil {
			return d.explain("raising its MTU", err, v)
		}
		v.MTU = least
	}
	if !v.Up {
		if err := d.kernel.SetUp(v.Index, true); err != nil {
			return d.explain("bringing it up", err, v)
		}
	}
	if tuner, ok := d.Link.(Tuner); ok {
		if err := d.tune(tuner, v); err != nil {
			return err
		}
	}
	fd, err := d.kernel.Listen(v.Index, d.Plan, d.want.BSSID)
	if err != nil {
		return d.explain("opening a packet socket", err, v)
	}
	d.socket = &Socket{FD: fd, MTU: v.MTU, Address: v.Address, FrameLimit: frameLimit}
	if err := user.Attach(*d.socket); err != nil {
		d.closeSocket()
		return fmt.Errorf("watching its socket: %w", err)
	}
	return nil
}

// tune sets the channel and reads it back with the mode, since both can fail silently.
func (d *Device) tune(tuner Tuner, v View) error {
	if v.WiFi.Frequency != d.Frequency {
		if err := tuner.Tune(v, d.Frequency); err != nil {
			return d.explain(fmt.Sprintf("setting channel %d", d.Channel), err, v)
		}
	}
	v, err := d.look()
	switch {
	case err != nil:
		return err
	case v.WiFi.Mode != d.Kind.Mode:
		return fmt.Errorf("it reads back in %v mode after being set to %v; %s", v.WiFi.Mode, d.Kind.Mode, RivalCure(v.Name))
	case d.mistuned(v):
		return fmt.Errorf("it reads back channel %d after being set to %d, so its driver or another program holds it there; %s",
			v.WiFi.Frequency.Channel(), d.Channel, RivalCure(v.Name))
	}
	return nil
}

func (d *Device) explain(doing string, err error, v View) error {
	cure := "see `dmesg` for the driver's reason"
	switch {
	case errors.Is(err, unix.ERFKILL):
		return ErrRFKill
	case errors.Is(err, unix.ENODEV):
		return ErrVanished
	case errors.Is(err, os.ErrPermission):
		cure = "run soard as root, or with CAP_NET_ADMIN and CAP_NET_RAW"
	case errors.Is(err, unix.EBUSY) && len(v.Siblings) > 0:
		cure = SiblingCure(v.Siblings)
	case errors.Is(err, unix.EBUSY):
		cure = RivalCure(v.Name)
	}
	return fmt.Errorf("%s: %w; %s", doing, err, cure)
}

// SiblingCure says how to have a radio to oneself.
func SiblingCure(siblings []string) string {
	return "use one interface a radio: run `ip link set " + siblings[0] + " down`"
}
