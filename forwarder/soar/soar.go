// Package soar is SOAR (Rozner, Seshadri, Mehta and Qiu): forwarder lists, priority
// timers, local recovery and rate control. Two policies put the same parts to work:
// paper.go keeps to the paper, and adaptive.go departs from it as docs/soar.md explains.
// The parts do not know which policy they serve.
package soar

import (
	"github.com/soarmesh/soarmesh/forwarder"
	"github.com/soarmesh/soarmesh/wire"
)

// Default returns soar: adaptive timers, turns, and delivery in order.
func Default() forwarder.Factory {
	return variant{name: "soar", message: 64}.factory(newAdaptive)
}

// Paper returns soar-paper, which keeps the paper's constants.
func Paper() forwarder.Factory {
	return variant{name: "soar-paper", message: 65, selector: "etx"}.factory(newPaper)
}

// Srcr returns srcr: soar with one next hop, on the ETX path.
func Srcr() forwarder.Factory {
	return variant{name: "srcr", message: 66, selector: "etx"}.factory(newAdaptive)
}

type variant struct {
	name    string
	message wire.Type
	// selector is fixed, or empty to follow the source's configuration.
	selector string
}

func (v variant) factory(policy func(variant, *forwarder.Env) forwarder.Protocol) forwarder.Factory {
	return forwarder.Factory{Name: v.name, Type: v.message, New: func(env *forwarder.Env) forwarder.Protocol {
		return policy(v, env)
	}}
}
