package slotted

import (
	"time"

	"github.com/soarmesh/soarmesh/forwarder"
	"github.com/soarmesh/soarmesh/forwarder/internal/hop"
	"github.com/soarmesh/soarmesh/forwarder/internal/perpacket"
	"github.com/soarmesh/soarmesh/internal/flow"
	"github.com/soarmesh/soarmesh/mesh"
)

// For each packet that a candidate holds beyond easyBacklog, the sender pauses for
// pauseFrames. Otherwise a source would crowd out the relays of its own packets.
const easyBacklog, pauseFrames = 2, 2

func (p *protocol) receiveData(now mesh.Time, from *forwarder.Heard, d *data) error {
	p.radios[from.Iface].reserved = now.Add(d.slots())
	sender, position := from.Sender.Tag(), d.candidates.Position(p.tag)
	if f := p.flows.Find(d.Flow); f != nil {
		p.heardHolder(f, d.Seq, from.Sender)
	}
	if position < 0 && d.Destination != p.env.ID {
		return nil
	}
	f, err := p.flows.Join(now, d.Header)
	if f == nil {
		return err
	}
	best := p.tag
	switch w := f.State.winner(d.Seq); {
	case d.Destination == p.env.ID:
		if f.Arrive(now, from, d.Seq, d.payload); position < 0 {
			return nil
		}
	case f.Seen.Has(d.Seq) || f.Holding(d.Seq) != nil:
		f.Duplicates(from, d.payload)
	case w.known && w.seq == d.Seq && d.candidates.Has(w.tag) && d.candidates.Position(w.tag) < position:
		// The sender missed the ACKs, and the winner may miss this try.
		f.Duplicates(from, d.payload)
		best = w.tag
	case w.nearer && w.seq == d.Seq && w.tag != sender:
		f.Duplicates(from, d.payload)
	default:
		if f.State.selector = d.selector; d.hopsLeft == 1 || p.routeOf(f) == nil {
			return nil
		}
		h := p.flows.Take(now, f, d.Seq, d.payload)
		if h == nil {
			return forwarder.ErrFull
		}
		h.HopsLeft, h.State = d.hopsLeft-1, heldFields{upstream: sender, betters: hop.ListOf(d.candidates.Tags()[:position]...)}
		if position > 0 {
			h.Due = now.Add(d.slots() + d.ackWait)
		}
	}
	p.oweAck(now, from, d, best)
	return nil
}

func (s *flowFields) winner(seq flow.Seq) *winner { return &s.winners[seq%perpacket.MaxHeld] }

// yieldTo is the forwarding decision. A node lets go of a packet on learning that a
// better candidate has it, or one of its own.
func (p *protocol) yieldTo(f *flowState, seq flow.Seq, holder mesh.Tag) {
	h := f.Holding(seq)
	if h == nil {
		return
	}
	// Where views differ, this node may list the one that it has just relieved.
	if c := &h.State; holder == f.Destination.Tag() || c.betters.Has(holder) || c.listed.Has(holder) && holder != c.upstream {
		*f.State.winner(seq) = winner{known: true, tag: holder, seq: seq}
		p.flows.Release(f, h)
	}
}

// heardHolder handles a neighbour's own word that it has a packet. Where candidates
// miss each other's ACKs, copies go different ways and meet no common forwarder, so
// a node also yields to any holder that is clearly nearer the destination.
func (p *protocol) heardHolder(f *flowState, seq flow.Seq, holder mesh.NodeID) {
	p.yieldTo(f, seq, holder.Tag())
	if r := f.State.route; r == nil || !r.nearer(holder) {
		return
	}
	if h := f.Holding(seq); h != nil {
		if h.State.upstream == holder.Tag() {
			return
		}
		p.flows.Release(f, h)
	}
	*f.State.winner(seq) = winner{known: true, nearer: true, tag: holder.Tag(), seq: seq}
}

func (p *protocol) receiveAck(now mesh.Time, from *forwarder.Heard, a *ack) {
	p.radios[from.Iface].reserved = now.Add(a.left)
	sender := from.Sender.Tag()
	for i := range p.owed {
		if o := &p.owed[i]; o.Ack.Key == a.Key && o.Ack.to == a.to && o.Ack.learn(p.tag, sender, a.best) {
			o.Due = min(o.Due, now)
		}
	}
	f := p.flows.Find(a.Flow)
	if f == nil {
		return
	}
	if a.to != p.tag {
		p.yieldTo(f, a.Seq, a.best)
		p.heardHolder(f, a.Seq, from.Sender)
		return
	}
	if r := f.State.route; r != nil && int(a.backlog) > easyBacklog {
		f.State.paused = max(f.State.paused, now.Add(time.Duration((int(a.backlog)-easyBacklog)*pauseFrames)*forwarder.FrameCost(r.plan.Rate)))
	}
	if h := f.Holding(a.Seq); h != nil && h.Tries > 0 {
		if c := &h.State; a.try == 1 && c.firstSent != 0 {
			late := now.Sub(c.firstSent) - time.Duration(c.listed.Position(sender)+1)*c.slot - hop.Turnaround(p.env, from.Iface, from.Sender)
			p.radios[from.Iface].lateness.Sample(min(max(0, late), maxAckWait))
		}
		p.flows.Release(f, h)
	}
}
