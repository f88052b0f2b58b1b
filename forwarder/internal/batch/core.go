// Package batch is what MORE and batch ExOR share: gathering packets into batches,
// batch ACKs, and finishing a batch by the single path. How a batch crosses the mesh
// is each protocol's own.
package batch

import (
	"slices"

	"github.com/soarmesh/soarmesh/forwarder"
	"github.com/soarmesh/soarmesh/forwarder/candidates"
	"github.com/soarmesh/soarmesh/forwarder/internal/credit"
	"github.com/soarmesh/soarmesh/forwarder/internal/hop"
	"github.com/soarmesh/soarmesh/forwarder/internal/singlepath"
	"github.com/soarmesh/soarmesh/internal/flow"
	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/wire"
)

// Carrier is the protocol that moves batches.
type Carrier interface {
	// Begin starts to send a batch of this node's. False leaves it to the single path.
	Begin(now mesh.Time, b *Batch) bool
	// Retry is asked when a batch is overdue. False leaves it to the single path.
	Retry(now mesh.Time, b *Batch) bool
	// Noted shows a Progress or a Finish of a batch that is not over. It may change
	// the Count or the Have of one that is passing, or return false to end its journey.
	Noted(now mesh.Time, r Ref, n *Note, stage singlepath.Stage) bool
}

// Options describe a protocol.
type Options struct {
	Name string
	Type wire.Type
	// Size is the most packets in a batch, and Window the most batches under way.
	Size, Window int
	// Overhead returns how much longer than its packet a data message is.
	Overhead func(forwarders, size int) int
	Plans    credit.Options
}

// Core is one protocol's flows at one node. A protocol embeds it, and calls its
// Fill, Sent, Advance and Deadline from its own.
type Core struct {
	SinglePath *singlepath.Sender
	Planner    *credit.Planner

	env     *forwarder.Env
	options Options
	carrier Carrier

	flows   *flow.Table[*Flow]
	turns   uint64
	scratch []byte
}

// NewCore returns a core with no flows.
func NewCore(env *forwarder.Env, o Options, carrier Carrier) *Core {
	c := &Core{env: env, options: o, carrier: carrier}
	c.flows = flow.NewTable(env, flow.Options[*Flow]{Protocol: o.Name, New: c.newFlow, Lifetime: 2 * maxLifetime, Split: split, Sweep: sweep})
	c.SinglePath = singlepath.New(env, o.Type, c.handle)
	c.Planner = credit.NewPlanner(env, &c.SinglePath.Liveness, o.Plans)
	return c
}

// Plan implements forwarder.Planner.
func (c *Core) Plan(destination mesh.NodeID) candidates.Route {
	if plan := c.Planner.To(destination); plan != nil {
		return plan.Route()
	}
	if v := forwarder.NewETXTables(c.env).To(destination); v != nil {
		return *v.Route()
	}
	return candidates.Route{}
}

// Fill opens the batches that are ready, and offers the frame to the single path. It
// reports whether the protocol may then begin the frame with data.
func (c *Core) Fill(now mesh.Time, b *wire.Builder) bool {
	for _, f := range c.flows.Active() {
		if c.opens(f) <= now {
			c.open(now, f)
		}
	}
	c.SinglePath.Fill(now, b)
	return b.Empty()
}

// OnCable returns the one neighbour that a flow's data is for, or zero unless its way is a
// cable to the destination or to one of the forwarders.
func (c *Core) OnCable(f *Flow, way hop.Way, forwarders []mesh.Tag) mesh.NodeID {
	if way.Rate != mesh.Wired {
		return 0
	}
	if v := c.Planner.Paths.To(f.Destination); v != nil && v.Route().Iface == way.Iface {
		if next := hop.Next(v); next == f.Destination || slices.Contains(forwarders, next.Tag()) {
			return next
		}
	}
	return 0
}

// Piggyback implements forwarder.Protocol.
func (c *Core) Piggyback(now mesh.Time, b *wire.Builder) { c.SinglePath.Piggyback(now, b) }

// Advance runs the timers.
func (c *Core) Advance(now mesh.Time) {
	c.SinglePath.Advance(now)
	for _, f := range c.flows.Active() {
		for _, b := range slices.Backward(f.origin.open) {
			if now >= b.due {
				c.overdue(now, b)
			}
		}
	}
	c.flows.Advance(now)
}

// Deadline returns when the timers next have work.
func (c *Core) Deadline(now mesh.Time) mesh.Time {
	deadline := min(c.SinglePath.Deadline(now), c.flows.Deadline(now))
	for _, f := range c.flows.Active() {
		deadline = flow.Sooner(now, deadline, c.opens(f))
		for _, b := range f.origin.open {
			deadline = min(deadline, b.due)
		}
	}
	return deadline
}

// Tell sends a note about a batch to the end that it is for.
func (c *Core) Tell(now mesh.Time, r Ref, n Note) {
	n.Header = r.Header()
	to := n.Source
	if n.Kind == poll {
		to = n.Destination
	}
	c.scratch = n.append(c.scratch[:0])
	c.SinglePath.Send(now, to, c.scratch)
}

// SendSingle sends one packet of a batch by the single path, if there is room.
func (c *Core) SendSingle(now mesh.Time, r Ref, size, index int, packet []byte) bool {
	n := Note{Kind: single, Header: r.Header(), Size: size, Count: index, packet: packet}
	c.scratch = n.append(c.scratch[:0])
	return c.SinglePath.SendPacket(now, n.Destination, c.scratch, singleHeaderSize)
}

// handle is the single path's Handler.
func (c *Core) handle(now mesh.Time, stage singlepath.Stage, payload []byte) (pass bool, err error) {
	var n Note
	if err := n.parse(payload); err != nil || n.Kind > single {
		return true, err
	}
	if n.Kind >= poll && n.Destination == c.env.ID {
		return false, c.answer(now, &n)
	}
	if n.Kind == single && stage == singlepath.Passing {
		// The single path needs no flow, so a full table only costs the count.
		if r, _ := c.Join(now, n.Header); r.Flow != nil {
			r.Flow.Status.Received++
			r.Flow.Status.Sent++
		}
	}
	r, err := c.find(now, n.Header)
	if err != nil || r.Flow == nil || r.Flow.sink != nil || n.Kind >= poll {
		return true, err
	}
	if r.Flow.Source == c.env.ID {
		return false, c.noted(now, r, &n)
	}
	if n.Kind == Ack {
		r.Flow.end(r.Number)
	} else if !r.Over() {
		pass = c.carrier.Noted(now, r, &n, stage)
		if stage == singlepath.Passing {
			n.append(payload[:0])
		}
		return pass, nil
	}
	return true, nil
}
