package batch

import (
	"slices"
	"time"

	"github.com/soarmesh/soarmesh/forwarder"
	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/wire"
)

const (
	// MaxFlows bounds a node's flows in each role, so that no role starves another.
	MaxFlows   = 256
	flowExpiry = time.Minute
	// A full table gives up a flow that has been idle this long. A destination must
	// outlast every copy of a batch, or it could deliver one twice.
	idleFlow, idleSink = 2 * time.Second, 2 * maxLifetime
	// In flowExpiry a source cannot give up this many batches.
	maxLeap = 256
)

// Flow is one node's state for one flow.
type Flow struct {
	Status forwarder.FlowStatus

	id   FlowID
	boot forwarder.BootTag
	// The batches before base are over, as are those with a bit in over, from base up.
	base      Number
	over      uint8
	forgotten bool
	used      mesh.Time
	served    uint64

	origin *origin
	sink   *sink
}

type flowKey struct {
	source mesh.NodeID
	id     FlowID
}

// Ref names one batch of a flow.
type Ref struct {
	Flow   *Flow
	Number Number
}

// Over reports whether the batch has been delivered or given up.
func (r Ref) Over() bool {
	ahead := r.Number.Since(r.Flow.base)
	return r.Flow.forgotten || ahead < 0 || ahead < Span && r.Flow.over>>ahead&1 != 0
}

// Header returns the batch's header.
func (r Ref) Header() Header {
	f := r.Flow
	return Header{f.Status.Source, f.Status.Destination, f.id, f.boot, r.Number, uint8(min(Span-1, max(0, r.Number.Since(f.base))))}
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

// Join returns the batch that a message belongs to, and makes its flow if need be.
// Only the ends and listed forwarders join. The Ref has no Flow if the message is for
// an earlier start of this node, which may have delivered it.
func (c *Core) Join(now mesh.Time, h Header) (Ref, error) {
	if c.byKey[flowKey{h.Source, h.Flow}] == nil {
		role := forwarder.Relay
		if h.Destination == c.env.ID {
			role = forwarder.Destination
		}
		if h.Source == c.env.ID || role == forwarder.Destination && h.Boot != forwarder.TagBoot(c.env.Boot) {
			c.env.Node.Dropped(forwarder.DropNoRoute, 1)
			return Ref{}, nil
		}
		if c.addFlow(now, h, role) == nil {
			return Ref{}, forwarder.ErrFull
		}
	}
	return c.find(now, h)
}

// find is Join for a flow that the node may not have, and does not need.
func (c *Core) find(now mesh.Time, h Header) (Ref, error) {
	f := c.byKey[flowKey{h.Source, h.Flow}]
	if f == nil {
		return Ref{}, nil
	}
	base := h.Number - Number(h.Behind)
	leap := base.Since(f.base)
	switch {
	case h.Destination != f.Status.Destination || h.Boot != f.boot,
		f.origin != nil && h.Number.Since(f.origin.next) >= 0,
		f.sink != nil && leap > maxLeap:
		return Ref{}, wire.ErrMalformed
	case leap < -maxLeap:
		if f.Status.Role != forwarder.Relay || now.Sub(f.used) < idleFlow {
			return Ref{}, wire.ErrMalformed
		}
		// A relay that is left out for long loses count.
		f.base, f.over = base, 0
	case f.sink != nil:
		c.skipTo(now, f, base)
	case f.origin == nil && leap > 0:
		f.base, f.over = base, f.over>>min(leap, Span)
	}
	f.used = now
	return Ref{f, h.Number}, nil
}

func (c *Core) addFlow(now mesh.Time, h Header, role forwarder.Role) *Flow {
	if c.inRole[role] >= MaxFlows {
		idle := idleFlow
		if role == forwarder.Destination {
			idle = idleSink
		}
		i := slices.IndexFunc(c.flows, func(f *Flow) bool { return f.Status.Role == role && now.Sub(f.used) > idle && !f.busy() })
		if i < 0 {
			return nil
		}
		c.forget(now, c.flows[i])
	}
	f := &Flow{
		Status: forwarder.FlowStatus{Protocol: c.options.Name, Source: h.Source, Destination: h.Destination, Role: role},
		id:     h.Flow, boot: h.Boot, base: h.Number - Number(h.Behind), used: now,
	}
	if role == forwarder.Destination {
		f.sink = &sink{}
	}
	c.flows, c.byKey[flowKey{h.Source, h.Flow}] = append(c.flows, f), f
	c.inRole[role]++
	return f
}

// busy reports whether the flow is a source's with packets in hand.
func (f *Flow) busy() bool {
	return f.origin != nil && (len(f.origin.open) > 0 || f.origin.queue.Len() > 0)
}

func (c *Core) forget(now mesh.Time, f *Flow) {
	if f.origin != nil {
		for len(f.origin.open) > 0 {
			c.giveUp(f.origin.open[0])
		}
		f.origin.queue.Clear()
		delete(c.byLane, f.origin.lane)
	}
	if f.sink != nil {
		c.skipTo(now, f, f.base+Span)
	}
	f.forgotten = true
	c.flows = slices.DeleteFunc(c.flows, func(x *Flow) bool { return x == f })
	delete(c.byKey, flowKey{f.Status.Source, f.id})
	c.inRole[f.Status.Role]--
}

// Flows implements forwarder.Protocol.
func (c *Core) Flows(mesh.Time) []forwarder.FlowStatus {
	all := make([]forwarder.FlowStatus, len(c.flows))
	for i, f := range c.flows {
		all[i] = f.Status
		if o := f.origin; o != nil {
			all[i].Dropped += o.queue.Dropped()
			all[i].Queued, all[i].Window = o.queue.Len(), o.size*c.options.Window
		}
	}
	return all
}
