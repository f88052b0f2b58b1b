package node

import (
	"slices"

	"github.com/soarmesh/soarmesh/forwarder"
	"github.com/soarmesh/soarmesh/forwarder/exor"
	"github.com/soarmesh/soarmesh/forwarder/more"
	"github.com/soarmesh/soarmesh/forwarder/prior"
	"github.com/soarmesh/soarmesh/forwarder/slotted"
	"github.com/soarmesh/soarmesh/forwarder/soar"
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
func Protocols() []string {
	var names []string
	for _, f := range unicast() {
		names = append(names, f.Name)
	}
	return names
}

func (c Config) factories() []forwarder.Factory { return append(unicast(), c.Extra...) }

func (c Config) factoryNamed(name string) (forwarder.Factory, bool) {
	all := c.factories()
	if i := slices.IndexFunc(all, func(f forwarder.Factory) bool { return f.Name == name }); i >= 0 {
		return all[i], true
	}
	return forwarder.Factory{}, false
}
