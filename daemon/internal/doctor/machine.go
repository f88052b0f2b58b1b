package doctor

import (
	"cmp"
	"fmt"
	"os"
	"slices"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/soarmesh/soarmesh/daemon/internal/host"
	"github.com/soarmesh/soarmesh/daemon/internal/links"
	"github.com/soarmesh/soarmesh/daemon/internal/links/wifi"
	"github.com/soarmesh/soarmesh/internal/control"
)

// MissingCapabilities names those of the daemon's that this process lacks.
func MissingCapabilities() string {
	var sets [2]unix.CapUserData
	if unix.Capget(&unix.CapUserHeader{Version: unix.LINUX_CAPABILITY_VERSION_3}, &sets[0]) != nil {
		return ""
	}
	var missing []string
	if sets[0].Effective&(1<<unix.CAP_NET_ADMIN) == 0 {
		missing = append(missing, "CAP_NET_ADMIN")
	}
	if sets[0].Effective&(1<<unix.CAP_NET_RAW) == 0 {
		missing = append(missing, "CAP_NET_RAW")
	}
	return strings.Join(missing, " and ")
}

// Machine is what can be seen with no daemon.
type Machine struct {
	MissingCapabilities string
	NoTUN               bool
	Adapters            []wifi.Adapter
	Rivals              []string
}

// Look examines this machine, and changes nothing.
func Look() (Machine, error) {
	_, errTUN := os.Stat("/dev/net/tun")
	adapters, err := wifi.Adapters()
	return Machine{MissingCapabilities(), errTUN != nil, adapters, links.Rivals("/proc")}, err
}

// Diagnose checks whether soard could run, given why it cannot be reached.
func (m Machine) Diagnose(unreachable error) []control.Finding {
	var f findings
	cause, cure, _ := strings.Cut(unreachable.Error(), "; ")
	f.add(control.Failure, checkDaemon, "", cause, cure)
	if m.MissingCapabilities != "" {
		f.add(control.Warning, checkPrivileges, "", "this user lacks "+m.MissingCapabilities, "use soard.service, or "+host.PrivilegeCure)
	}
	if m.NoTUN {
		f.add(control.Failure, checkPrivileges, "", "/dev/net/tun is missing", "run `modprobe tun`, and in a container pass that device in")
	}
	f.okUnlessFound(checkPrivileges, "this user can run soard")
	if len(m.Adapters) == 0 {
		f.add(control.Failure, checkDriver, "", "there is no Wi-Fi interface", "plug in an adapter, and see `dmesg` for a missing driver or firmware")
	}
	for _, a := range m.Adapters {
		f.adapter(a)
	}
	name := "IF"
	if len(m.Adapters) == 1 {
		name = m.Adapters[0].Name
	}
	f.rivals(m.Rivals, name)
	f.okUnlessFound(checkManagers, "no Wi-Fi manager is running")
	return f
}

// WithRivals names the suspects once the daemon has had to repair an interface.
// From inside its sandbox it cannot see other processes.
func WithRivals(all []control.Finding, rivals []string) []control.Finding {
	f := findings(all)
	if i := slices.IndexFunc(f, func(x control.Finding) bool { return x.Check == checkManagers && x.Level != control.OK }); i >= 0 {
		f.rivals(rivals, f[i].Subject)
	}
	return f
}

func (f *findings) rivals(rivals []string, name string) {
	for _, rival := range rivals {
		f.add(control.Warning, checkManagers, rival, "it is running, and may change the mode or channel", links.RivalCure(name))
	}
}

func (f *findings) adapter(a wifi.Adapter) {
	switch {
	case a.HardBlocked:
		f.add(control.Failure, checkRFKill, a.Name, "blocked by a hardware switch", "turn the switch on, or allow Wi-Fi in the firmware's setup")
	case a.SoftBlocked:
		f.add(control.Failure, checkRFKill, a.Name, "blocked in software", "run `rfkill unblock wifi`")
	default:
		f.ok(checkRFKill, a.Name, "not blocked")
	}
	f.driverAtRest(a)
	setCountry := links.CountryCure(a.SelfManaged)
	if a.Domain == noDomain {
		f.add(control.Warning, checkDomain, a.Name, "no country is set, which closes most of 5 GHz", setCountry)
	} else {
		f.ok(checkDomain, a.Name, "domain "+cmp.Or(a.Domain, "unknown"))
	}
	f.ok(checkMode, a.Name, fmt.Sprintf("%v now; soard sets the mode itself", a.Mode))
	if len(a.Channels) == 0 {
		f.add(control.Failure, checkChannel, a.Name, "it may send on no channel", setCountry)
	} else {
		f.ok(checkChannel, a.Name, "it may send on "+control.Join(slices.Sorted(slices.Values(a.Channels)), ", "))
	}
}
