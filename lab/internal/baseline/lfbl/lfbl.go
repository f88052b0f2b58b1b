// Package lfbl is "Listen First, Broadcast Later" (Meisel et al.) as PRIOR's paper
// describes it: by hop count, with every receiver backing off, and no retransmission.
// PRIOR is built on it, so the two share their code.
package lfbl

import (
	"github.com/soarmesh/soarmesh/forwarder"
	"github.com/soarmesh/soarmesh/forwarder/prior"
)

// Factory returns the protocol.
func Factory() forwarder.Factory { return prior.Rules{}.Factory("lfbl", 226) }
