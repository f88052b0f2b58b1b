package node

import (
	"fmt"
	"slices"
	"strings"

	"github.com/soarmesh/soarmesh/forwarder"
	"github.com/soarmesh/soarmesh/forwarder/exor"
	"github.com/soarmesh/soarmesh/forwarder/more"
	"github.com/soarmesh/soarmesh/forwarder/prior"
	"github.com/soarmesh/soarmesh/forwarder/slotted"
	"github.com/soarmesh/soarmesh/forwarder/soar"
	"github.com/soarmesh/soarmesh/wire"
)

// unicast lists the daemon's protocols, the default first.
func unicast() []forwarder.Factory {
	return []forwarder.Factory{
		soar.Default(),
		soar.Paper(),
		soar.Srcr(),
		slotted.Factory(),
		prior.Factory(),
		exor.Factory(),
		more.Factory(),
	}
}

// Protocols returns the names that Config.Protocol takes, the default first.
func Protocols(extra ...forwarder.Factory) []string {
	var names []string
	for _, f := range append(unicast(), extra...) {
		names = append(names, f.Name)
	}
	return names
}

// The message types that are left to other modules.
const firstExtraType, lastExtraType wire.Type = 192, 223

// CheckExtra holds another module's protocols to the rules of forwarder.Factory.
func CheckExtra(extra []forwarder.Factory) error {
	for i, f := range extra {
		rival := slices.IndexFunc(extra[:i], func(other forwarder.Factory) bool { return other.Type == f.Type })
		switch {
		case f.Name == "" || strings.Trim(f.Name, "abcdefghijklmnopqrstuvwxyz0123456789-") != "":
			return fmt.Errorf("protocol %q: use a name of lower-case letters, digits and hyphens", f.Name)
		case slices.Contains(Protocols(extra[:i]...), f.Name):
			return fmt.Errorf("protocol %q: the name is taken; use another", f.Name)
		case f.Type < firstExtraType || f.Type > lastExtraType:
			return fmt.Errorf("protocol %q: type %d is soarmesh's; use one from %d to %d", f.Name, f.Type, firstExtraType, lastExtraType)
		case rival >= 0:
			return fmt.Errorf("protocol %q: type %d is taken by %q; use another", f.Name, f.Type, extra[rival].Name)
		case f.New == nil:
			return fmt.Errorf("protocol %q: New is nil; give the function that starts it", f.Name)
		}
	}
	return nil
}
