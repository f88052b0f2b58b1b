package courier

import (
	"math"
	"slices"
	"time"

	"github.com/soarmesh/soarmesh/forwarder"
	"github.com/soarmesh/soarmesh/linkstate"
	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/wire"
)

const (
	// Only this many packets at a time await their receipts.
	packetWindow = 4
	// turnaround is allowed for a neighbour to wake and build its answer.
	turnaround = time.Millisecond
	// One frame stuck behind a fault must not slow every timer.
	maxWaited    = 50 * time.Millisecond
	noRouteRetry = 100 * time.Millisecond
)

// hop is a parcel's next hop, as one graph has it.
type hop struct {
	graph *linkstate.Graph
	next  mesh.NodeID
	way   Way
	// patience is how many tries in a row a living neighbour is unlikely to miss.
	patience int
}

// current returns the parcels that may be sent, the more urgent first.
func (c *Courier) current() [2][]*parcel {
	return [2][]*parcel{c.control, c.packets[:min(len(c.packets), packetWindow)]}
}

// Fill begins a frame if a receipt or a parcel is due. The protocol calls it before
// it offers data of its own, which gives control messages priority.
func (c *Courier) Fill(now mesh.Time, b *wire.Builder) {
	for _, r := range c.receipts {
		if r.way.Iface == b.Iface {
			b.Rate = r.way.Rate
			break
		}
	}
	c.add(now, b)
	if c.filled = !b.Empty(); !c.filled {
		b.Rate = 0
	}
}

// Piggyback adds what is due to a frame that is leaving anyway.
func (c *Courier) Piggyback(now mesh.Time, b *wire.Builder) {
	if !c.filled {
		c.add(now, b)
	}
	c.filled = false
}

func (c *Courier) add(now mesh.Time, b *wire.Builder) {
	suits := func(w Way) bool { return w.Iface == b.Iface && (b.Rate == 0 || b.Rate == w.Rate) }
	for i := range c.receipts {
		if r := &c.receipts[i]; suits(r.way) && b.Room() >= receiptSize {
			b.Add(c.message, wire.UseAck, r.append(b.Scratch(), kindReceipt))
			r.copies--
		}
	}
	c.receipts = slices.DeleteFunc(c.receipts, func(r receipt) bool { return r.copies == 0 })
	for _, list := range c.current() {
		for _, p := range list {
			// A packet waits outside the card, where a receipt can still cancel it.
			if p.due > now || p.packetAt > 0 && c.env.Node.InCard(b.Iface) > 1 {
				continue
			}
			if !c.steer(now, p) {
				p.due = now.Add(noRouteRetry)
			} else if suits(p.hop.way) && p.size()+len(p.payload.Data) <= b.Room() {
				c.transmit(now, p, b)
			}
		}
	}
}

func (c *Courier) transmit(now mesh.Time, p *parcel, b *wire.Builder) {
	b.Rate = p.hop.way.Rate
	message := append(p.append(b.Scratch()), p.payload.Data...)
	if p.packetAt == 0 {
		b.Add(c.message, wire.UseAck, message)
	} else {
		use := wire.UseData
		if p.tries > 0 {
			use = wire.UseRetransmission
		}
		b.Add(c.message, wire.UseHeader, message)
		b.Carried(use, len(p.payload.Data)-int(p.packetAt))
	}
	if last, _ := c.env.Links.LastHeard(p.hop.next); p.misses == 0 || last > p.missesSince {
		p.misses, p.missesSince = 0, now
	}
	p.tries, p.misses = p.tries+1, p.misses+1
	p.due, p.frame = mesh.Never, b.Counter
}

// Sent starts the wait for the receipts of the parcels in a frame.
func (c *Courier) Sent(now mesh.Time, frame forwarder.SentFrame) {
	c.waited.Sample(min(frame.Waited, maxWaited))
	for _, list := range c.current() {
		for _, p := range list {
			if p.due != mesh.Never || p.frame != frame.Counter || p.hop.way.Iface != frame.Iface {
				continue
			}
			// The receipt may wait behind a frame in its card, and both for the channel.
			wait := turnaround + forwarder.FrameCost(p.hop.way.Rate) + 2*c.waited.Smoothed
			if p.packetAt > 0 {
				wait *= 2
			}
			p.due = now.Add(wait + wait*time.Duration(p.tries-1)/8)
		}
	}
}

// steer keeps a parcel's route if its next hop is alive, and otherwise finds another.
func (c *Courier) steer(now mesh.Time, p *parcel) bool {
	if p.misses > 0 && p.misses >= p.hop.patience {
		c.Suspects.Accuse(now, p.hop.next, p.missesSince)
		p.misses = 0
	}
	g := c.env.Links.Graph()
	if p.hop.graph != g {
		p.hop = c.hopTo(g, p.route)
	}
	if p.hop.next != 0 && !c.Suspects.Has(p.hop.next) {
		return true
	}
	v := c.paths.From(p.to)
	if v == nil {
		return false
	}
	p.route = route{}
	for _, i := range v.Table.Path(v.Self)[1:] {
		if p.route.n < maxRoute {
			p.route.tags[p.route.n] = g.Node(i).ID.Tag()
			p.route.n++
		}
	}
	last := p.hop.next
	if p.hop = c.hopTo(g, p.route); p.hop.next != last {
		p.misses = 0
	}
	return p.hop.next != 0
}

func (c *Courier) hopTo(g *linkstate.Graph, r route) hop {
	h, least := hop{graph: g}, math.Inf(1)
	self, ok := g.Index(c.env.ID)
	if !ok || r.n == 0 {
		return h
	}
	for _, l := range g.Out(self) {
		id := g.Node(l.To).ID
		if id.Tag() != r.tags[0] {
			continue
		}
		both := l.Delivery * g.BestDelivery(l.To, self)
		if cost := forwarder.AirtimeWeight(self, l.Iface, l.Rate) / both; cost < least {
			// The margin allows for collisions and a stale estimate.
			const doubt, margin, fewest, most = 0.005, 0.7, 6, 48
			h.next, h.way, least = id, Way{l.Iface, l.Rate, l.Delivery}, cost
			h.patience = int(min(most, max(fewest, math.Log(doubt)/math.Log(1-margin*both))))
		}
	}
	return h
}

// Cost returns the channel time that a parcel of size bytes is expected to take to
// reach a node, and false if there is no path.
func (c *Courier) Cost(to mesh.NodeID, size int) (time.Duration, bool) {
	v := c.paths.From(to)
	if v == nil {
		return 0, false
	}
	rate := v.Route().Rate
	share := float64(rate.Cost(wire.Overhead+Overhead+size)) / float64(forwarder.FrameCost(rate))
	return time.Duration(min(share*v.Route().Cost*float64(time.Microsecond), float64(lifetime))), true
}
