package sim

import (
	"slices"

	"github.com/soarmesh/soarmesh/forwarder"
	"github.com/soarmesh/soarmesh/internal/node"
)

// The protocols that only the lab has. Every simulated node can relay them all,
// and starts one only when it meets it.
var (
	baselines          []forwarder.Factory
	multicastBaselines []forwarder.MulticastFactory
)

// addBaseline is called from the init function of a baseline's own file in this package.
func addBaseline(kind *[]forwarder.Factory, factory forwarder.Factory) {
	*kind = append(*kind, factory)
}

func names(factories []forwarder.Factory) (list []string) {
	for _, f := range factories {
		list = append(list, f.Name)
	}
	return list
}

// Protocols returns the names that Config.Protocol takes, the default first.
func Protocols() []string { return node.Protocols(baselines...) }

// Multicasts returns the names that Config.Multicast takes, the default first.
func Multicasts() []string {
	list := node.Multicasts()
	for _, f := range multicastBaselines {
		list = append(list, f.Name)
	}
	return list
}

// IsBaseline reports whether a protocol is the lab's own.
func IsBaseline(protocol string) bool { return slices.Contains(names(baselines), protocol) }
