package batch

import (
	"time"

	"github.com/soarmesh/soarmesh/forwarder"
	"github.com/soarmesh/soarmesh/internal/flow"
	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/wire"
)

const (
	// In flow.Expiry a source cannot give up this many batches.
	maxLeap = 256
	// A relay that has heard nothing of a flow for this long may have lost count.
	leftOut = 2 * time.Second
)

// Flow is one node's state for one flow.
type Flow struct {
	flow.Flow
	// The batches before base are over, as are those with a bit in over, from base up.
	base   Number
	over   uint8
	served uint64

	origin origin
	// sink is set at the destination.
	sink *sink
}

func (c *Core) newFlow(f flow.Flow) *Flow {
	if f.Status.Role == forwarder.Destination {
		f.MaxWait = maxLifetime
		return &Flow{Flow: f, sink: &sink{}}
	}
	return &Flow{Flow: f, origin: origin{size: c.options.Size, slowness: firstSlowness}}
}

// Ref names one batch of a flow.
type Ref struct {
	Flow   *Flow
	Number Number
}

func (r Ref) ref() Ref { return r }

// PartOf finds a batch among a carrier's parts, each of which embeds its Ref.
func PartOf[P interface{ ref() Ref }](parts []P, r Ref) (none P) {
	for _, x := range parts {
		if x.ref() == r {
			return x
		}
	}
	return none
}

// Over reports whether the batch has been delivered or given up.
func (r Ref) Over() bool {
	ahead := r.Number.Since(r.Flow.base)
	return ahead < 0 || ahead < Span && r.Flow.over>>ahead&1 != 0
}

// Header returns the batch's header.
func (r Ref) Header() Header {
	f := r.Flow
	return Header{f.Source, f.Destination, f.ID, f.Boot, r.Number, uint8(min(Span-1, max(0, r.Number.Since(f.base))))}
}

// Before reports whether r is served before another: flows take turns, and each
// sends its oldest batch first.
func (r Ref) Before(other Ref) bool {
	if r.Flow == other.Flow {
		return r.Number.Since(other.Number) < 0
	}
	return r.Flow.served < other.Flow.served
}

// Served sends a flow to the back of the line.
func (c *Core) Served(f *Flow) {
	c.turns++
	f.served = c.turns
}

// end marks a batch within the span as over.
func (f *Flow) end(n Number) {
	if ahead := n.Since(f.base); ahead >= 0 && ahead < Span {
		f.over |= 1 << ahead
	}
	for f.over&1 != 0 {
		f.base, f.over = f.base+1, f.over>>1
	}
}

// Join returns the batch that a message belongs to, and makes its flow if need be. Only
// the ends and listed forwarders join. The Ref has no Flow if flow.Table's Join gives none.
func (c *Core) Join(now mesh.Time, h Header) (Ref, error) {
	if c.flows.Find(h.Flow) == nil {
		f, err := c.flows.Join(now, h.Flow, h.ends())
		if f == nil {
			return Ref{}, err
		}
		f.base = h.Number - Number(h.Behind)
		f.StartAt(f.base.seq(0))
	}
	return c.find(now, h)
}

// find is Join for a flow that the node may not have, and does not need.
func (c *Core) find(now mesh.Time, h Header) (Ref, error) {
	f := c.flows.Find(h.Flow)
	if f == nil {
		return Ref{}, nil
	}
	base := h.Number - Number(h.Behind)
	leap := base.Since(f.base)
	switch {
	case h.ends() != f.Ends,
		f.Source == c.env.ID && h.Number.Since(Number(f.Next)) >= 0,
		f.sink != nil && leap > maxLeap:
		return Ref{}, wire.ErrMalformed
	case leap < -maxLeap:
		if f.Status.Role != forwarder.Relay || now.Sub(f.Used) < leftOut {
			return Ref{}, wire.ErrMalformed
		}
		f.base, f.over = base, 0
	case f.sink != nil:
		f.skipTo(now, base)
	case f.Source != c.env.ID && leap > 0:
		f.base, f.over = base, f.over>>min(leap, Span)
	}
	f.Used = now
	return Ref{f, h.Number}, nil
}

// Flows implements forwarder.Protocol.
func (c *Core) Flows(mesh.Time) []forwarder.FlowStatus {
	return c.flows.Describe(func(f *Flow, s *forwarder.FlowStatus) {
		if s.Role == forwarder.Source {
			s.Window = f.origin.size * c.options.Window
		}
	})
}
