package more

import (
	"math"
	"time"

	"github.com/soarmesh/soarmesh/forwarder/internal/batch"
	"github.com/soarmesh/soarmesh/forwarder/internal/coded"
	"github.com/soarmesh/soarmesh/forwarder/internal/credit"
	"github.com/soarmesh/soarmesh/forwarder/internal/hop"
	"github.com/soarmesh/soarmesh/forwarder/internal/singlepath"
	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/wire"
)

const (
	// Losses scatter as the square root of a count, so a sender adds this share of
	// that. Its frames earn credit all along the path, which passes the margin on.
	margin = 0.25
	// An overdue batch is topped up this often, a small one once, before it is left to
	// the single path.
	maxRetries = 3
	// In a small batch, rounding credits up would double the frames at each hop. So a
	// sender pauses for some frame times before each repeat.
	smallBatch  = 4
	pauseFrames = 3
	// leastReach bounds the frames that a forwarder sends for one missing packet.
	leastReach = 0.1
)

func withMargin(packets int) float64 { return float64(packets) + margin*math.Sqrt(float64(packets)) }

// Begin implements batch.Carrier.
func (p *protocol) Begin(_ mesh.Time, b *batch.Batch) bool {
	store := p.stores.Source(codingID(b.Header()), b.Packets)
	if store == nil {
		return false
	}
	x := &part{Ref: b.Ref, Relay: coded.Relay{Store: store}, batch: b, reportAt: mesh.Never}
	x.follow(b.Plan)
	x.Grant(x.z * withMargin(len(b.Packets)))
	p.parts = append(p.parts, x)
	return true
}

func (x *part) follow(plan *credit.Plan) {
	z, forwarders := credit.Assign(plan)
	x.batch.Plan, x.z, x.List = plan, z, coded.NewList(forwarders)
	x.way = hop.Way{Iface: plan.Senders[0].Iface, Rate: plan.Senders[0].Rate}
}

// Retry implements batch.Carrier. Mixtures are of use by any path, so a batch can
// change its forwarders.
func (p *protocol) Retry(now mesh.Time, b *batch.Batch) bool {
	x := batch.PartOf(p.parts, b.Ref)
	if x == nil || b.Timeouts > maxRetries || b.Timeouts > 1 && len(b.Packets) <= smallBatch {
		return false
	}
	missing := len(b.Packets) - x.reported
	plan := p.Planner.To(b.Flow.Destination)
	if p.Fits(b, plan) {
		x.follow(plan)
	}
	if x.Due() == mesh.Never {
		// The batch may only be slow, or nearly done: any frame draws a report.
		missing = (missing + 3) / 4
		x.Grant(x.z * withMargin(missing))
	}
	p.Await(now, b, missing)
	return true
}

// Noted implements batch.Carrier. Each node that a report of the destination's rank
// passes makes up what it can, and passes on the rank that will then be reached.
func (p *protocol) Noted(now mesh.Time, r batch.Ref, n *batch.Note, stage singlepath.Stage) bool {
	x := batch.PartOf(p.parts, r)
	switch {
	case x == nil || n.Size != x.Store.Size():
		return true
	case n.Kind == batch.Finish:
		x.Stop()
		return true
	case stage == singlepath.Overheard:
		return true
	case x.Due() != mesh.Never:
		return false // More is on its way, and will draw a newer report.
	}
	x.heard = now
	surplus := x.Store.Rank() - n.Count
	if x.batch != nil {
		x.reported = n.Count
		x.Grant(x.z * withMargin(surplus))
		p.Await(now, x.batch, surplus)
	} else if surplus > 0 && x.way.Delivery > 0 {
		x.Grant(withMargin(surplus) / max(x.way.Delivery, leastReach))
		n.Count += surplus
	}
	return n.Count < n.Size
}

// Fill implements forwarder.Protocol.
func (p *protocol) Fill(now mesh.Time, b *wire.Builder) {
	free := p.Core.Fill(now, b)
	p.flush(now)
	for free {
		x := p.next(now, b.Iface)
		if x == nil {
			return
		}
		if !hop.CardHasRoom(p.env, b.Iface) {
			x.Store.Precode()
			return
		}
		b.Rate = x.way.Rate
		hop.Address(b, p.OnCable(x.Flow, x.way, x.List.Tags()))
		if x.Emit(b, p.message, x.Header().Append(b.Scratch(), kindData), &x.Flow.Flow) {
			free = false
			p.Served(x.Flow)
			if size := x.Store.Size(); size <= smallBatch {
				x.Pause(now.Add(p.pause(x, b)))
			}
		} else {
			// A neighbour with a larger MTU can send what no frame of this node holds.
			x.Stop()
			b.Rate, b.Receiver = 0, mesh.Broadcast
		}
		x.settle()
	}
}

// pause returns how long word may take that the frame being built was enough.
func (p *protocol) pause(x *part, b *wire.Builder) time.Duration {
	frames := time.Duration(p.env.Node.InCard(b.Iface)+pauseFrames) * b.Rate.Cost(b.Size())
	if b.Rate == mesh.Wired {
		// No forwarder is overheard there, so it must come from the destination.
		return frames + p.SinglePath.RoundTrip(x.Flow.Destination)
	}
	return frames + p.SinglePath.Turnaround(x.Flow.Destination)
}

// settle lets the next batch begin once the source has spent its credit.
func (x *part) settle() {
	if x.batch != nil && x.Due() == mesh.Never {
		x.batch.Launched = true
	}
}

func (p *protocol) next(now mesh.Time, iface mesh.Iface) (first *part) {
	for _, x := range p.parts {
		if x.Due() <= now && x.way.Iface == iface && (first == nil || x.Before(first.Ref)) &&
			hop.Clear(p.env, iface, p.OnCable(x.Flow, x.way, x.List.Tags())) {
			first = x
		}
	}
	return first
}
