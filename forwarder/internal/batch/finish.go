package batch

import (
	"time"

	"github.com/soarmesh/soarmesh/forwarder"
	"github.com/soarmesh/soarmesh/forwarder/internal/singlepath"
	"github.com/soarmesh/soarmesh/internal/liveness"
	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/wire"
)

const (
	// A batch is overdue after twice the time that the flow's slowness predicts.
	firstSlowness, leastSlowness, mostSlowness = 2, 0.75, 32
	timeoutSlack                               = 5 * time.Millisecond
	// A batch is given up after this many times its first timeout, within limits.
	timeoutsPerLifetime      = 4
	minLifetime, maxLifetime = 3 * time.Second, 15 * time.Second
	// A batch this small is sent again without asking what is missing.
	tinyBatch = 2
	// A plan that failed is avoided this long, unless link state replaces it sooner.
	failureLasts = time.Second
	// A forwarder heard this well is taken as silent if a whole batch passes without it.
	audible = 0.3
)

// cost returns the airtime of some of a batch's packets.
func (c *Core) cost(b *Batch, packets int) time.Duration {
	to := b.Flow.Destination
	each, _ := c.SinglePath.Cost(to, singleHeaderSize+b.longest)
	if !b.Single {
		each = b.Plan.Cost(wire.Headroom + b.longest)
	}
	ack, _ := c.SinglePath.Cost(to, HeaderSize)
	return time.Duration(packets)*each + ack + c.SinglePath.RoundTrip(to)
}

func (c *Core) timeout(b *Batch, airtime time.Duration) time.Duration {
	return timeoutSlack + time.Duration(min(2*b.Flow.origin.slowness*float64(airtime), float64(maxLifetime/2)))
}

// Await sets a batch's timer for the sending of some more packets. It never brings
// the timer forward.
func (c *Core) Await(now mesh.Time, b *Batch, packets int) {
	wait := c.timeout(b, c.cost(b, packets))
	b.due = min(b.expires, max(b.due, now.Add(wait+wait*time.Duration(b.Timeouts)/4)))
}

func (c *Core) overdue(now mesh.Time, b *Batch) {
	if now >= b.expires || b.Flow.Outdated() {
		c.giveUp(b)
		return
	}
	b.Timeouts++
	if !b.Single {
		c.markSilent(now, b)
		if c.carrier.Retry(now, b) {
			c.Await(now, b, 1)
			return
		}
	}
	b.Single, b.Launched, b.answered = true, true, false
	if len(b.Packets) <= tinyBatch {
		b.Flow.Status.Retransmitted += c.sendMissing(now, b, &Set{})
	} else {
		c.Tell(now, b.Ref, Note{Kind: poll, Size: len(b.Packets)})
	}
	c.Await(now, b, tinyBatch)
}

// markSilent finds the neighbours that should have been heard to forward, and were not.
func (c *Core) markSilent(now mesh.Time, b *Batch) {
	const enoughFrames = 4
	g := c.env.Links.Graph()
	self, _ := g.Index(c.env.ID)
	for _, s := range b.Plan.Senders[1:] {
		if i, ok := g.Index(s.ID); ok {
			delivery := g.Delivery(i, self, s.Iface, s.Rate)
			if delivery >= audible && delivery*s.Z*float64(len(b.Packets)*b.Timeouts) >= enoughFrames {
				c.SinglePath.Liveness.MarkSilent(now, s.ID, b.began, liveness.Expiry)
			}
		}
	}
}

// serve answers a Progress or a Finish.
func (c *Core) serve(now mesh.Time, b *Batch, n *Note) {
	if !b.Single {
		c.carrier.Noted(now, b.Ref, n, singlepath.Arrived)
	}
	if n.Kind != Finish || b.answered {
		return
	}
	if o := &b.Flow.origin; b.Plan != nil && n.Have.Len() == 0 {
		o.failed, o.failedUntil = b.Plan, now.Add(failureLasts)
	}
	b.Single, b.Launched, b.answered = true, true, true
	missing := c.sendMissing(now, b, &n.Have)
	b.Flow.Status.Retransmitted += missing
	c.Await(now, b, int(missing)+tinyBatch)
}

func (c *Core) sendMissing(now mesh.Time, b *Batch, have *Set) (sent uint64) {
	for i, p := range b.Packets {
		if !have.Has(i) && c.SendSingle(now, b.Ref, len(b.Packets), i, p.Data) {
			sent++
		}
	}
	return sent
}

func (c *Core) giveUp(b *Batch) {
	for _, p := range b.Packets {
		b.Flow.Drop(forwarder.DropRetries, b.Flow.Count(p.Data))
	}
	c.close(b)
}
