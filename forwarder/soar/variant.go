// Package soar is SOAR (Rozner, Seshadri, Mehta and Qiu): forwarder lists, priority
// timers, local recovery and rate control. Three protocols share that machinery.
// docs/soar.md explains how they differ and why.
package soar

import (
	"time"

	"github.com/soarmesh/soarmesh/forwarder"
	"github.com/soarmesh/soarmesh/wire"
)

// The constants of the paper's section 3.
const (
	paperDelta       = 45 * time.Millisecond
	paperAckTimer    = 30 * time.Millisecond
	paperK           = 10
	paperP           = 2
	paperInitialRTO  = 30 * time.Millisecond
	paperRetries     = 3
	paperReportK     = 20
	paperReportTimer = 100 * time.Millisecond
	// rtoGrowth multiplies a packet's timeout at each retransmission.
	rtoGrowth = 1.5
	// maxAckedFlows bounds the flows that one frame acknowledges.
	maxAckedFlows = 4
)

type variant struct {
	name    string
	message wire.Type
	// paper keeps to the paper's timers and window, and delivers in any order.
	paper bool
	// selector is fixed, or empty to follow the source's configuration.
	selector string
}

// Default returns soar: adaptive timers, turns, and delivery in order.
func Default() forwarder.Factory { return variant{name: "soar", message: 64}.factory() }

// Paper returns soar-paper, which keeps the paper's constants.
func Paper() forwarder.Factory {
	return variant{name: "soar-paper", message: 65, paper: true, selector: "etx"}.factory()
}

// Srcr returns srcr: soar with one next hop, on the ETX path.
func Srcr() forwarder.Factory { return variant{name: "srcr", message: 66, selector: "etx"}.factory() }

func (v variant) factory() forwarder.Factory {
	return forwarder.Factory{Name: v.name, Type: v.message, New: func(env *forwarder.Env) forwarder.Protocol {
		return newProtocol(v, env)
	}}
}
