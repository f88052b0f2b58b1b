package links

import (
	"errors"
	"fmt"
	"os"
	"strings"
	"sync/atomic"

	"golang.org/x/sys/unix"

	"github.com/soarmesh/soarmesh/daemon/internal/nl80211"
	"github.com/soarmesh/soarmesh/internal/control"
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
	control.Radio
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
		d.observe(v)
		err = d.checkRules(v)
	}
	change := ""
	if d.socket != nil {
		if err == nil && v.Index == d.found.Index {
			if change = d.change(v); change == "" && !broken && v.MTU == d.socket.MTU && v.Address == d.socket.Address {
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

// ReadSignals renews those of an ordinary interface. The mesh works without them.
func (d *Device) ReadSignals() {
	if d.socket != nil && d.socket.Signals != nil {
		signals, _ := d.kernel.Signals(d.found.Index)
		d.socket.Signals.Store(&signals)
	}
}

// observe notes what is no fault, but may explain one.
func (d *Device) observe(v View) {
	h := &d.health
	h.Siblings, h.Astray, h.OtherCells, h.WantedMTU = v.Siblings, d.astray(v), v.OtherCells, 0
	h.ChannelUnread = d.Kind.Mode == nl80211.Monitor && v.WiFi.Frequency == 0
	if d.Kind.Ordinary && v.MTU < d.LeastMTU {
		h.WantedMTU = d.LeastMTU
	}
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
	case d.asIs():
	case v.WiFi.Mode != d.Kind.Mode:
		return fmt.Sprintf("changed the mode to %v", v.WiFi.Mode)
	case !v.Up:
		return "took the interface down"
	case d.mistuned(v):
		return "changed the channel to " + describe(v.WiFi.Tuning)
	case v.MTU < min(d.LeastMTU, d.socket.MTU):
		return fmt.Sprintf("lowered the MTU to %d", v.MTU)
	case d.CellName != "":
		return d.cellChange(v)
	}
	return ""
}

// mistuned is for monitor mode. A driver that reports no channel is left to the doctor.
func (d *Device) mistuned(v View) bool {
	return d.Kind.Mode == nl80211.Monitor && v.WiFi.Frequency != 0 && !v.WiFi.Same(d.Tuning)
}

func describe(t nl80211.Tuning) string {
	if width := t.Width.MHz(); width != 20 {
		return fmt.Sprintf("%d, %d MHz wide", t.Frequency.Channel(), width)
	}
	return fmt.Sprint(t.Frequency.Channel())
}

// checkRules looks at the channel's flags again when the regulatory domain has
// changed, or the interface is about to be set up.
func (d *Device) checkRules(v View) error {
	if d.asIs() {
		return d.checkAsIs(v)
	}
	tuner, ok := d.Link.(Tuner)
	if !ok {
		return nil
	}
	domain, _ := d.kernel.Domain(v.WiFi.Phy)
	if domain == d.health.Domain && d.socket != nil {
		return nil
	}
	hardware, err := d.kernel.Radio(v.WiFi.Phy)
	if err != nil {
		return fmt.Errorf("asking nl80211 about its radio: %w", err)
	}
	d.health.Domain, d.health.SelfManaged, d.health.Modes = domain, hardware.SelfManaged, Modes(hardware)
	return tuner.Allowed(hardware, domain)
}

// smallestMTU is the least that the link can work with.
func (d *Device) smallestMTU() int {
	if d.Kind.Ordinary {
		return SmallestMTU
	}
	return d.LeastMTU
}

func (d *Device) checkAsIs(v View) error {
	switch {
	case !v.Up:
		return fmt.Errorf("it is down, and mode as-is changes nothing; set it up and run `ip link set %s up`, or use another --mode", v.Name)
	case v.MTU < d.smallestMTU():
		return fmt.Errorf("its MTU is %d, and mode as-is changes nothing; run `ip link set %s mtu %d`", v.MTU, v.Name, d.LeastMTU)
	case d.Kind.Ordinary && !v.Ethernet:
		return errors.New("it is in monitor mode now; set it up again, or use --mode monitor")
	}
	return nil
}

func (d *Device) setUp(v View, user User) (err error) {
	if v.Index != d.found.Index {
		d.found = v // A new device, with a state of its own to go back to.
	}
	s := &Socket{Address: v.Address}
	if d.asIs() {
		s.FrameLimit = d.lengthen(&v)
	} else if v, s.FrameLimit, err = d.configure(v); err != nil {
		return err
	}
	d.observe(v)
	if s.FD, err = d.kernel.Listen(v.Index, d.Plan, d.want.BSSID); err != nil {
		return d.explain("opening a packet socket", err, v)
	}
	s.MTU, s.Adhoc, d.socket = v.MTU, v.WiFi.Mode == nl80211.Adhoc, s
	if d.Kind.Ordinary {
		s.Signals = new(atomic.Pointer[nl80211.Signals])
		d.ReadSignals()
		if s.Outlet, err = d.kernel.Outlet(v.Index, d.Rates); err != nil {
			d.closeSocket()
			return d.explain("opening its sockets", err, v)
		}
	}
	if err := user.Attach(*s); err != nil {
		d.closeSocket()
		return fmt.Errorf("watching its socket: %w", err)
	}
	return nil
}

// configure makes the interface as planned. It returns it as it then is, and its frame limit.
func (d *Device) configure(v View) (_ View, frameLimit int, err error) {
	d.touched = true
	if v.WiFi.Mode != d.Kind.Mode {
		if err := d.kernel.SetUp(v.Index, false); err != nil {
			return v, 0, d.explain("taking it down", err, v)
		}
		if err := d.kernel.SetMode(v.Index, d.Kind.Mode); err != nil {
			return v, 0, d.explain(fmt.Sprintf("setting %v mode", d.Kind.Mode), err, v)
		}
		v.Up, v.WiFi.Frequency = false, 0
	}
	frameLimit = d.lengthen(&v)
	if err := d.raiseMTU(&v); err != nil {
		return v, 0, err
	}
	if !v.Up {
		if err := d.kernel.SetUp(v.Index, true); err != nil {
			return v, 0, d.explain("bringing it up", err, v)
		}
	}
	if tuner, ok := d.Link.(Tuner); ok {
		v, err = d.tune(tuner, v)
	}
	return v, frameLimit, err
}

func (d *Device) raiseMTU(v *View) error {
	least := d.LeastMTU
	if v.MTU >= least {
		return nil
	}
	switch err := d.kernel.SetMTU(v.Index, least); {
	case err == nil:
		v.MTU = least
	case !errors.Is(err, unix.EINVAL) && !errors.Is(err, unix.ERANGE):
		return d.explain("raising its MTU", err, *v)
	case v.MTU < d.smallestMTU():
		return fmt.Errorf("its driver refuses an MTU of %d; lower --mtu by %d, or use another adapter", least, least-v.MTU)
	}
	return nil
}

// tune sets the channel and reads it back with the mode, since both can fail silently.
func (d *Device) tune(tuner Tuner, v View) (View, error) {
	if err := tuner.Tune(v); err != nil {
		return v, d.explain(fmt.Sprintf("setting channel %d", d.Channel), err, v)
	}
	v, err := d.look()
	switch {
	case err != nil:
		return v, err
	case v.WiFi.Mode != d.Kind.Mode:
		return v, fmt.Errorf("it reads back in %v mode after being set to %v; %s", v.WiFi.Mode, d.Kind.Mode, RivalCure(v.Name))
	case d.mistuned(v):
		return v, fmt.Errorf("it reads back channel %s after being set to %s, so its driver or another program holds it there; %s",
			describe(v.WiFi.Tuning), describe(d.Tuning), RivalCure(v.Name))
	}
	return v, nil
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
	case errors.Is(err, errSteering):
		cure = "give one with --rate"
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

// CountryCure says how to open more channels.
func CountryCure(selfManaged bool) string {
	if selfManaged {
		return "let it scan near an access point, since its firmware chooses the country and `iw reg set` does not govern it"
	}
	return "set your country with `iw reg set CC`"
}
