package doctor

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/soarmesh/soarmesh/daemon/internal/drivers"
	"github.com/soarmesh/soarmesh/daemon/internal/links"
	"github.com/soarmesh/soarmesh/daemon/internal/links/wifi"
	"github.com/soarmesh/soarmesh/internal/control"
	"github.com/soarmesh/soarmesh/internal/node"
	"github.com/soarmesh/soarmesh/mesh"
)

const betterAdapter = "an adapter with ath9k, mt7610u or mt7612u"

// driverAtRest says which modes an adapter has, and which suits it.
func (f *findings) driverAtRest(a wifi.Adapter) {
	name := cmp.Or(a.Driver, "the driver")
	switch cure := otherMode(a.Modes); {
	case len(a.Modes) == 0:
		f.add(control.Failure, checkDriver, a.Name, name+" has no monitor mode, adhoc or 802.11s", cure)
	case !slices.Contains(a.Modes, node.Monitor):
		f.add(control.Warning, checkDriver, a.Name, name+" has no monitor mode, which is the default", cure)
	default:
		f.injection(a.Name, a.Driver, a.Modes, control.Warning)
	}
}

func (f *findings) driverInUse(ifi *control.Interface, kind links.Kind) {
	switch name := cmp.Or(ifi.Driver, "the driver"); {
	case !kind.Ordinary:
		f.injection(ifi.Name, ifi.Driver, ifi.Modes, control.Failure)
	case len(ifi.Rates) == 1:
		f.ok(checkDriver, ifi.Name, fmt.Sprintf("%s has %s mode, and broadcasts at %v Mb/s", name, kind.Name, ifi.Rates[0]))
	default:
		f.ok(checkDriver, ifi.Name, fmt.Sprintf("%s has %s mode, and lets soard choose each broadcast's rate", name, kind.Name))
	}
}

// injection judges a driver for monitor mode. Discarding frames is as grave as given.
func (f *findings) injection(subject, driver string, modes []node.Mode, grave control.Level) {
	detail, injection := cmp.Or(driver, "the driver")+" has monitor mode", drivers.Named(driver).Injection
	for _, mode := range modes {
		if mode != node.Monitor {
			detail += ", " + string(mode)
		}
	}
	if injection != drivers.Unknown {
		detail += "; injected frames " + string(injection)
	}
	switch injection {
	case drivers.Discarded:
		f.add(grave, checkDriver, subject, detail, otherMode(modes))
	case drivers.IgnoresRate, drivers.MayIgnore:
		f.add(control.Warning, checkDriver, subject, detail, otherMode(modes))
	default:
		f.ok(checkDriver, subject, detail)
	}
}

// otherMode says what to use in place of monitor mode.
func otherMode(modes []node.Mode) string {
	switch {
	case slices.Contains(modes, node.Adhoc):
		return "use --mode adhoc, where the card chooses the rate of unicast"
	case slices.Contains(modes, node.MeshPoint):
		return "use --mode 802.11s on every node, or " + betterAdapter
	case slices.Contains(modes, node.Monitor):
		return "use a 5 GHz channel, where the lowest rate is 6 Mb/s, or " + betterAdapter
	}
	return "use " + betterAdapter
}

func unheardCure(kind links.Kind) string {
	if kind.Ordinary {
		return "does not send broadcasts, so try another adapter"
	}
	return "cannot inject, so try --mode adhoc or another adapter"
}

func rateCure(kind links.Kind, heardAt mesh.Rate) string {
	if kind.Ordinary {
		return fmt.Sprintf("give --rate %v, so that every neighbour costs its broadcasts rightly", heardAt)
	}
	return "use --mode adhoc if the driver has it, or " + betterAdapter
}
