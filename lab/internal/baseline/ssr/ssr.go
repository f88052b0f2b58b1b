// Package ssr is Self-Selective Routing (Chen et al.) as PRIOR's paper describes it:
// LFBL, with an ACK from each node that hears a closer one forward during its backoff.
package ssr

import (
	"github.com/soarmesh/soarmesh/forwarder"
	"github.com/soarmesh/soarmesh/forwarder/prior"
)

// Factory returns the protocol.
func Factory() forwarder.Factory { return prior.Rules{AckOnCancel: true}.Factory("ssr", 227) }
