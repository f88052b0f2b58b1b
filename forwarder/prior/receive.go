package prior

import (
	"slices"

	"github.com/soarmesh/soarmesh/forwarder"
	"github.com/soarmesh/soarmesh/forwarder/internal/perpacket"
	"github.com/soarmesh/soarmesh/internal/flow"
	"github.com/soarmesh/soarmesh/mesh"
)

// sighting is the nearest to its destination that a packet has been heard of.
type sighting struct {
	seq flow.Seq
	// by is zero if there is none.
	by     mesh.NodeID
	within distance
}

// sight records a packet's place, and returns the nearest that other nodes have shown.
func (s *flowFields) sight(seq flow.Seq, by mesh.NodeID, within distance) distance {
	last, known := &s.nearest[int(seq%flow.Seq(len(s.nearest)))], far
	if last.seq == seq && last.by != 0 && last.by != by {
		known = last.within
	}
	if within <= known {
		*last = sighting{seq, by, within}
	}
	return known
}

func (p *protocol) receiveData(now mesh.Time, from *forwarder.Heard, d *data) error {
	p.stretch(now, from.Iface, from.Rate.Airtime(from.Size))
	f, err := p.flows.Join(now, d.Header)
	if f == nil {
		return err
	}
	via, toSource := senderOf(from), d.toSource.plus(p.hopsTo(from.Sender))
	if d.Source != p.env.ID {
		e := p.distances.learn(now, d.Source, toSource, via)
		if e == nil {
			return forwarder.ErrFull
		}
		// Only a carrier on a shortest way back to the source counts.
		if toSource == e.distance() && f.State.heard.Add(d.Seq) {
			e.count(via)
		}
	}
	if d.Destination == p.env.ID {
		if f.Arrive(now, from, d.Seq, d.payload) {
			p.heardFrom(now, d.Source, len(d.payload) == 0)
		}
		p.oweAck(now, senderOf(from), ack{d.Key, 0})
		return nil
	}
	return p.relay(now, from, f, d, toSource)
}

// relay is the forwarding decision.
func (p *protocol) relay(now mesh.Time, from *forwarder.Heard, f *flowState, d *data, toSource distance) error {
	own, known := p.distances.to(d.Destination), f.State.sight(d.Seq, from.Sender, d.toDestination)
	chosen := p.Prioritized && d.forwarder == p.tag
	h := f.Holding(d.Seq)
	if h != nil && p.cancels(h, own, from.Sender, d, chosen) {
		if h.Tries == 0 && p.AckOnCancel && d.toDestination < own {
			p.oweAck(p.ackTime(now, from), senderOf(from), ack{d.Key, d.toDestination})
		}
		p.release(f, h, senderOf(from))
		return nil
	}
	if own == far || !chosen && !p.mayHelp(own, d.toDestination) {
		return nil
	}
	if f.Seen.Has(d.Seq) || h != nil && (h.State.chosen || h.State.promised) || known < own || known == own && !chosen {
		// Nobody will forward it again, so the sender needs an explicit ACK.
		f.Duplicates(from, d.payload)
		if within := min(own, known); p.Retries > 0 && within < d.toDestination && (chosen || h != nil || f.Seen.Has(d.Seq)) {
			due := now
			if !chosen {
				due = p.ackTime(now, from)
			}
			p.oweAck(due, senderOf(from), ack{d.Key, within})
		}
		return nil
	}
	if h == nil {
		if d.hopsLeft == 1 || d.Source == p.env.ID {
			return nil
		}
		if h = p.flows.Take(now, f, d.Seq, d.payload); h == nil {
			return forwarder.ErrFull
		}
		h.State.toSource = far
	}
	h.Due, h.HopsLeft = now, max(1, d.hopsLeft-1)
	h.State = heldFields{iface: from.Iface, rate: from.Rate, upstream: from.Sender, chosen: chosen, toSource: min(toSource, h.State.toSource)}
	if !chosen {
		h.Due = now.Add(p.backoff(from, d.toDestination-own))
	}
	return nil
}

// mayHelp reports whether a receiver is placed to forward. Where all links count alike,
// one weak link makes many nodes seem as near as the sender, so those may too.
func (p *protocol) mayHelp(own, senders distance) bool {
	return own < senders || own == senders && !p.WeighLinks
}

// cancels reports whether another node's transmission of a packet ends this node's
// part in it.
func (p *protocol) cancels(h *held, own distance, sender mesh.NodeID, d *data, chosen bool) bool {
	switch c := &h.State; {
	case chosen:
		return d.toDestination < own && h.Tries > 0
	case h.Tries > 0:
		return d.toDestination < c.claimed || sender == c.named
	case c.promised:
		return d.toDestination < own
	}
	return d.toDestination <= own && sender != h.State.upstream
}

// release lets go of a packet that a neighbour has taken further.
func (p *protocol) release(f *flowState, h *held, by neighbor) {
	if e := p.distances.entries[f.Destination]; e != nil && h.Tries > 0 {
		e.count(by)
	}
	p.flows.Release(f, h)
}

func (p *protocol) oweAck(due mesh.Time, to neighbor, a ack) {
	if !slices.ContainsFunc(p.owed, func(o perpacket.Owed[ack]) bool {
		return o.Ack == a && o.Iface == to.iface && (o.To == to.id || p.env.Links.ControlRate(to.iface) != mesh.Wired)
	}) {
		p.owed.Owe(due, to.iface, to.id, a)
	}
}

func (p *protocol) receiveAck(from *forwarder.Heard, a *ack) {
	f := p.flows.Find(a.Flow)
	if f == nil || f.Destination == p.env.ID {
		return
	}
	f.State.sight(a.Seq, from.Sender, a.within)
	if h := f.Holding(a.Seq); h != nil {
		own := p.distances.to(f.Destination)
		if h.Tries > 0 && a.within < h.State.claimed || a.within < own || a.within == own && h.Tries == 0 && !h.State.promised {
			p.release(f, h, senderOf(from))
		}
	}
}
