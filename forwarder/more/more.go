// Package more is MORE, from Chachulski et al., "Trading Structure for Randomness in
// Wireless Opportunistic Routing". Forwarders send random mixtures of a batch's
// packets, so they need no schedule to avoid repeating each other.
package more

import (
	"slices"
	"time"

	"github.com/soarmesh/soarmesh/forwarder"
	"github.com/soarmesh/soarmesh/forwarder/internal/batch"
	"github.com/soarmesh/soarmesh/forwarder/internal/coded"
	"github.com/soarmesh/soarmesh/forwarder/internal/hop"
	"github.com/soarmesh/soarmesh/forwarder/internal/singlepath"
	"github.com/soarmesh/soarmesh/internal/flow"
	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/wire"
)

const (
	messageType wire.Type = 67
	kindData              = singlepath.FirstKind

	batchSize = 32
	window    = 3

	// maxParts bounds the batches that a node relays or decodes at once.
	maxParts   = 256
	partExpiry = 5 * time.Second
)

// Factory returns the protocol "more".
func Factory() forwarder.Factory { return Variant("more", messageType, batchSize) }

// Variant returns MORE with batches of up to size packets, from 1 to 128, for
// experiments. It needs a name and a message type of its own.
func Variant(name string, t wire.Type, size int) forwarder.Factory {
	options := batch.Options{
		Name: name, Type: t, Size: min(max(size, 1), batch.MaxSize), Window: window, Plans: coded.Plans,
		Overhead: func(forwarders, size int) int { return batch.HeaderSize + coded.Overhead(forwarders, size) },
	}
	return forwarder.Factory{Name: name, Type: t, New: func(env *forwarder.Env) forwarder.Protocol {
		p := &protocol{env: env, message: t, stores: coded.NewStores(env)}
		p.Core = batch.NewCore(env, options, p)
		return p
	}}
}

type protocol struct {
	*batch.Core
	env     *forwarder.Env
	message wire.Type
	stores  *coded.Stores
	parts   []*part
}

// part is this node's part in one batch.
type part struct {
	batch.Ref
	coded.Relay
	way   hop.Way
	heard mesh.Time

	// At the source: the batch, its frames for each packet, and the best rank reported.
	batch    *batch.Batch
	z        float64
	reported int

	// At the destination: the packets handed on, and when to report the rank.
	decoded  int
	reportAt mesh.Time
	reports  int
	corrupt  bool
}

// codingID ties a packet's check to its flow and batch.
func codingID(h batch.Header) uint64 {
	return uint64(h.Flow)<<32 ^ uint64(h.Source)<<16 ^ uint64(h.Number)
}

// flush frees the batches that are over, left to the single path, or abandoned.
func (p *protocol) flush(now mesh.Time) {
	p.parts = slices.DeleteFunc(p.parts, func(x *part) bool {
		done := x.Over() || x.batch != nil && x.batch.Single || x.batch == nil && now.Sub(x.heard) > partExpiry
		if done {
			p.stores.Free(x.Store)
		}
		return done
	})
}

// Advance implements forwarder.Protocol.
func (p *protocol) Advance(now mesh.Time) {
	p.Core.Advance(now)
	p.flush(now)
	for _, x := range p.parts {
		if now >= x.reportAt {
			p.report(now, x)
		}
	}
}

// Deadline implements forwarder.Protocol.
func (p *protocol) Deadline(now mesh.Time) mesh.Time {
	deadline := p.Core.Deadline(now)
	for _, x := range p.parts {
		deadline = flow.Sooner(now, min(deadline, x.reportAt), x.Due())
	}
	return deadline
}

// Sent implements forwarder.Protocol.
func (p *protocol) Sent(now mesh.Time, frame forwarder.SentFrame) { p.SinglePath.Sent(now, frame) }
