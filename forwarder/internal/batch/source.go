package batch

import (
	"slices"
	"time"

	"github.com/soarmesh/soarmesh/forwarder/internal/credit"
	"github.com/soarmesh/soarmesh/internal/flow"
	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/ratecontrol"
	"github.com/soarmesh/soarmesh/wire"
)

const (
	// A part-filled batch closes after leastLinger. While earlier batches are under
	// way it waits for a share of their time, up to mostLinger.
	leastLinger, mostLinger = 500 * time.Microsecond, 100 * time.Millisecond
	lingerShare             = 4
	// Batches shrink, down to leastSize, while they take longer than slowBatch.
	slowBatch        = 4 * time.Second
	leastSize        = 8
	leastQueueTarget = 50 * time.Millisecond
	// maxOpen bounds the packets in all of a node's own batches.
	maxOpen = 1024
)

// origin is a flow's state at its source.
type origin struct {
	open []*Batch
	size int
	// took is how long batches last, and slowness that time over their expected airtime.
	took     ratecontrol.RTT
	slowness float64
	// failed is a plan that lately delivered little, and is avoided until failedUntil.
	failed      *credit.Plan
	failedUntil mesh.Time
}

// Batch is a batch at its source.
type Batch struct {
	Ref
	// Packets are valid until the batch is Over.
	Packets []*ratecontrol.Packet
	Plan    *credit.Plan
	// Launched is for the carrier to set once it has sent the batch out for the first
	// time. The next batch waits for that.
	Launched bool
	// Single is set once the batch is left to the single path.
	Single bool
	// Timeouts counts the times that it was overdue.
	Timeouts int

	longest             int
	began, due, expires mesh.Time
	// expected is the airtime of the batch and of those ahead of it.
	expected, firstTimeout time.Duration
	// answered is set once a Finish has been served, until the next poll.
	answered bool
}

// Send implements forwarder.Protocol.
func (c *Core) Send(now mesh.Time, to mesh.NodeID, p *ratecontrol.Packet) {
	c.flows.Send(now, flow.LaneOf(to, p), p)
}

// opens returns when the flow's next batch may begin.
func (c *Core) opens(f *Flow) mesh.Time {
	o := &f.origin
	if len(o.open) == 0 {
		return c.readyAt(f, o.size, leastLinger)
	}
	if len(o.open) >= c.options.Window || Number(f.Next).Since(f.base) >= Span || !o.open[len(o.open)-1].Launched {
		return mesh.Never
	}
	return c.readyAt(f, o.size, min(mostLinger, leastLinger+o.took.Smoothed/lingerShare))
}

func (c *Core) open(now mesh.Time, f *Flow) {
	o := &f.origin
	if _, ok := c.SinglePath.Cost(f.Destination, 0); !ok {
		f.Clear()
		return
	}
	b := &Batch{Ref: Ref{f, Number(f.Next)}, Plan: c.Planner.To(f.Destination), began: now}
	if b.Plan == o.failed && now < o.failedUntil {
		b.Plan = nil
	}
	size, room := min(o.size, max(1, maxOpen/len(c.flows.Active())/c.options.Window)), func(int) int { return c.env.MTU }
	if b.Plan != nil {
		room = func(n int) int { return c.env.MTU + Headroom - c.options.Overhead(len(b.Plan.Senders)-1, n) }
	} else {
		size = min(size, 2*leastSize)
	}
	if f.Lane.Kind == flow.Trace {
		size = 1 // Relays cannot write in a mixture.
	}
	// With less delay tolerated than a batch takes, no batch could fill.
	f.Queue.Target = max(leastQueueTarget, o.took.Smoothed/2)
	if b.Packets = c.bundle(now, f, size, room); len(b.Packets) == 0 {
		return
	}
	for _, p := range b.Packets {
		b.longest = max(b.longest, len(p.Data))
	}
	f.Next, o.open = f.Next+1, append(o.open, b)
	if b.Plan == nil || !c.carrier.Begin(now, b) {
		b.Single, b.Launched = true, true
		f.Status.Sent += c.sendMissing(now, b, &Set{})
	}
	for _, ahead := range o.open {
		b.expected += c.cost(ahead, len(ahead.Packets))
	}
	b.firstTimeout = c.timeout(b, b.expected)
	b.expires = now.Add(min(maxLifetime, max(minLifetime, timeoutsPerLifetime*b.firstTimeout)))
	b.due, f.Status.RTO = min(now.Add(b.firstTimeout), b.expires), b.firstTimeout
}

// Fits reports whether a batch's frames have room for another plan's forwarders.
func (c *Core) Fits(b *Batch, plan *credit.Plan) bool {
	return plan != nil && b.longest+c.options.Overhead(len(plan.Senders)-1, len(b.Packets)) <= c.env.MTU+Headroom
}

// noted takes a note from the destination.
func (c *Core) noted(now mesh.Time, r Ref, n *Note) error {
	o := &r.Flow.origin
	for i := len(o.open) - 1; i >= 0; i-- {
		switch b := o.open[i]; {
		case n.Number.Since(b.Number) > int(n.Behind), b.Number == n.Number && n.Kind == Ack:
			o.measure(now, b, c.options.Size)
			c.close(b)
		case b.Number != n.Number:
		case n.Size != len(b.Packets):
			return wire.ErrMalformed
		default:
			c.serve(now, b, n)
		}
	}
	return nil
}

func (o *origin) measure(now mesh.Time, b *Batch, fullSize int) {
	took := now.Sub(b.began)
	o.took.Sample(took)
	// Time spent on timeouts must not feed back into them.
	sample := float64(min(took, b.firstTimeout)) / float64(b.expected)
	o.slowness = min(mostSlowness, max(leastSlowness, o.slowness+(sample-o.slowness)/4))
	if took > slowBatch {
		o.size = max(min(leastSize, fullSize), o.size*3/4)
	} else if took < slowBatch/2 {
		o.size = min(fullSize, o.size+leastSize)
	}
}

func (c *Core) close(b *Batch) {
	for _, p := range b.Packets {
		c.env.Pool.Free(p)
	}
	o := &b.Flow.origin
	b.Packets, o.open = nil, slices.DeleteFunc(o.open, func(x *Batch) bool { return x == b })
	b.Flow.end(b.Number)
}
