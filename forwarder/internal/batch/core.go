// Package batch is what MORE and batch ExOR share: gathering packets into batches,
// the flow table, putting packets back in order, batch ACKs, and finishing a batch
// by the single path. How a batch crosses the mesh is each protocol's own.
package batch

import (
	"slices"
	"time"

	"github.com/soarmesh/soarmesh/forwarder"
	"github.com/soarmesh/soarmesh/forwarder/candidates"
	"github.com/soarmesh/soarmesh/forwarder/internal/courier"
	"github.com/soarmesh/soarmesh/forwarder/internal/credit"
	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/wire"
)

const sweepInterval = 250 * time.Millisecond

// Carrier is the protocol that moves batches.
type Carrier interface {
	// Begin starts to send a batch of this node's. False leaves it to the single path.
	Begin(now mesh.Time, b *Batch) bool
	// Retry is asked when a batch is overdue. False leaves it to the single path.
	Retry(now mesh.Time, b *Batch) bool
	// Noted shows a Progress or a Finish of a batch that is not over. It may change
	// the Count or the Have of one that is passing, or return false to end its journey.
	Noted(now mesh.Time, r Ref, n *Note, stage courier.Stage) bool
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
	Courier *courier.Courier
	Planner *credit.Planner

	env     *forwarder.Env
	options Options
	carrier Carrier

	flows  []*Flow
	byKey  map[flowKey]*Flow
	byLane map[lane]*Flow
	inRole map[forwarder.Role]int
	// sending holds the flows that are busy.
	sending []*Flow
	// held counts the packets that destinations hold behind gaps.
	held    int
	turns   uint64
	sweep   mesh.Time
	scratch []byte
}

// NewCore returns a core with no flows.
func NewCore(env *forwarder.Env, o Options, carrier Carrier) *Core {
	c := &Core{
		env: env, options: o, carrier: carrier,
		byKey: map[flowKey]*Flow{}, byLane: map[lane]*Flow{}, inRole: map[forwarder.Role]int{},
	}
	c.Courier = courier.New(env, o.Type, c.handle)
	c.Planner = credit.NewPlanner(c.Courier.Suspects, o.Plans)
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

// Fill opens the batches that are ready, and offers the frame to the courier. It
// reports whether the protocol may then begin the frame with data.
func (c *Core) Fill(now mesh.Time, b *wire.Builder) bool {
	for _, f := range c.sending {
		if c.opens(f) <= now {
			c.open(now, f)
		}
	}
	c.Courier.Fill(now, b)
	return b.Empty()
}

// CardHasRoom reports whether to hand the card another data frame. What is in the
// card cannot be cancelled and delays ACKs, so only short frames fill it.
func (c *Core) CardHasRoom(way courier.Way) bool {
	return c.env.Node.InCard(way.Iface) < 2 || forwarder.FrameCost(way.Rate) < time.Millisecond
}

// Piggyback implements forwarder.Protocol.
func (c *Core) Piggyback(now mesh.Time, b *wire.Builder) { c.Courier.Piggyback(now, b) }

// Advance runs the timers.
func (c *Core) Advance(now mesh.Time) {
	c.Courier.Advance(now)
	c.sending = slices.DeleteFunc(c.sending, func(f *Flow) bool {
		for i := len(f.origin.open) - 1; i >= 0; i-- {
			if b := f.origin.open[i]; now >= b.due {
				c.overdue(now, b)
			}
		}
		return !f.busy()
	})
	if now < c.sweep {
		return
	}
	c.sweep = now.Add(sweepInterval)
	for i := len(c.flows) - 1; i >= 0; i-- {
		switch f := c.flows[i]; {
		case now.Sub(f.used) > flowExpiry:
			c.forget(now, f)
		case f.sink != nil:
			c.skipStalled(now, f)
		}
	}
}

// Deadline returns when the timers next have work.
func (c *Core) Deadline(now mesh.Time) mesh.Time {
	deadline := c.Courier.Deadline(now)
	if c.held > 0 {
		deadline = min(deadline, c.sweep)
	}
	for _, f := range c.sending {
		if opens := c.opens(f); opens > now {
			deadline = min(deadline, opens)
		}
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
	c.Courier.Send(now, to, c.scratch)
}

// SendSingle sends one packet of a batch by the single path, if there is room.
func (c *Core) SendSingle(now mesh.Time, r Ref, size, index int, packet []byte) bool {
	n := Note{Kind: single, Header: r.Header(), Size: size, Count: index, packet: packet}
	c.scratch = n.append(c.scratch[:0])
	return c.Courier.SendPacket(now, n.Destination, c.scratch, singleHeaderSize)
}

// handle is the courier's Handler.
func (c *Core) handle(now mesh.Time, stage courier.Stage, payload []byte) (pass bool, err error) {
	var n Note
	if err := n.parse(payload); err != nil || n.Kind > single {
		return true, err
	}
	if n.Kind >= poll && n.Destination == c.env.ID {
		return false, c.answer(now, &n)
	}
	if n.Kind == single && stage == courier.Passing {
		// The courier needs no flow, so a full table only costs the count.
		if r, _ := c.Join(now, n.Header); r.Flow != nil {
			r.Flow.Status.Received++
			r.Flow.Status.Sent++
		}
	}
	r, err := c.find(now, n.Header)
	if err != nil || r.Flow == nil || r.Flow.sink != nil || n.Kind >= poll {
		return true, err
	}
	if r.Flow.origin != nil {
		return false, c.noted(now, r, &n)
	}
	if n.Kind == Ack {
		r.Flow.end(r.Number)
	} else if !r.Over() {
		pass = c.carrier.Noted(now, r, &n, stage)
		if stage == courier.Passing {
			n.append(payload[:0])
		}
		return pass, nil
	}
	return true, nil
}
