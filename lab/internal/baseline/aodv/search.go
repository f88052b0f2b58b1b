package aodv

import (
	"slices"
	"time"

	"github.com/soarmesh/soarmesh/forwarder"
	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/ratecontrol"
)

const netTraversalTime = 2 * nodeTraversalTime * netDiameter

// search is a route discovery, with the packets that wait for it.
type search struct {
	destination mesh.NodeID
	ttl         uint8
	// retries counts the requests that have covered the whole mesh.
	retries int
	due     mesh.Time
	waiting []*ratecontrol.Packet
}

type seenRequest struct {
	origin mesh.NodeID
	seq    sequence
	at     mesh.Time
}

func (p *protocol) searchFor(destination mesh.NodeID) int {
	return slices.IndexFunc(p.searches, func(s *search) bool { return s.destination == destination })
}

func (p *protocol) await(now mesh.Time, destination mesh.NodeID, packet *ratecontrol.Packet) {
	i := p.searchFor(destination)
	if i < 0 {
		s := &search{destination: destination, ttl: ttlStart}
		if r := p.find(destination); r != nil {
			s.ttl = min(r.hops+ttlIncrement, netDiameter)
		}
		i, p.searches = len(p.searches), append(p.searches, s)
		p.request(now, s)
	}
	s := p.searches[i]
	if s.waiting = append(s.waiting, packet); len(s.waiting) > maxQueued {
		p.drop(s.waiting[0], forwarder.DropQueue)
		s.waiting = slices.Delete(s.waiting, 0, 1)
	}
}

// request floods the next ring (section 6.4).
func (p *protocol) request(now mesh.Time, s *search) {
	p.seq++
	p.broadcast(now, header{
		kind: kindRequest, origin: p.env.ID, destination: s.destination, ttl: s.ttl,
		originSeq: p.seq, destinationSeq: p.knownSeq(s.destination),
	})
	if s.ttl == netDiameter {
		s.due = now.Add(netTraversalTime << s.retries)
		s.retries++
		return
	}
	s.due = now.Add(2 * nodeTraversalTime * time.Duration(s.ttl+timeoutBuffer))
	if s.ttl += ttlIncrement; s.ttl > ttlThreshold {
		s.ttl = netDiameter
	}
}

func (p *protocol) advanceSearches(now mesh.Time) {
	p.seen = slices.DeleteFunc(p.seen, func(r seenRequest) bool { return now.Sub(r.at) > 2*netTraversalTime })
	p.searches = slices.DeleteFunc(p.searches, func(s *search) bool {
		if now < s.due {
			return false
		}
		if s.retries <= rreqRetries {
			p.request(now, s)
			return false
		}
		for _, packet := range s.waiting {
			p.drop(packet, forwarder.DropNoRoute)
		}
		return true
	})
}

func (p *protocol) endSearch(now mesh.Time, destination mesh.NodeID) {
	if i := p.searchFor(destination); i >= 0 {
		waiting := p.searches[i].waiting
		p.searches = slices.Delete(p.searches, i, i+1)
		for _, packet := range waiting {
			p.forward(now, packet)
		}
	}
}

// receiveRequest follows sections 6.5 and 6.6.
func (p *protocol) receiveRequest(now mesh.Time, from neighbour, h header) {
	if h.origin == p.env.ID || len(p.seen) == maxEntries ||
		slices.ContainsFunc(p.seen, func(r seenRequest) bool { return r.origin == h.origin && r.seq == h.originSeq }) {
		return
	}
	p.seen = append(p.seen, seenRequest{h.origin, h.originSeq, now})
	p.offer(now, h.origin, h.originSeq, h.hops, from)
	reply := header{kind: kindReply, origin: h.origin, destination: h.destination, ttl: netDiameter}
	switch r := p.active(now, h.destination); {
	case h.destination == p.env.ID:
		if h.destinationSeq.after(p.seq) {
			p.seq = h.destinationSeq
		}
		reply.destinationSeq = p.seq
		p.sendReply(now, reply)
	case r != nil && r.next != from && !h.destinationSeq.after(r.seq):
		reply.hops, reply.destinationSeq, r.shared = r.hops, r.seq, true
		p.sendReply(now, reply)
	case h.ttl > 0:
		if known := p.knownSeq(h.destination); known.after(h.destinationSeq) {
			h.destinationSeq = known
		}
		p.broadcast(now, h)
	}
}

func (p *protocol) sendReply(now mesh.Time, h header) {
	if back := p.active(now, h.origin); back != nil {
		back.shared, back.expires = back.shared || h.destination != p.env.ID, now.Add(activeRouteTimeout)
		p.schedule(h, back.next, now)
	}
}

// receiveReply follows section 6.7.
func (p *protocol) receiveReply(now mesh.Time, from neighbour, h header) {
	p.offer(now, h.destination, h.destinationSeq, h.hops, from)
	if r := p.active(now, h.destination); r != nil && h.origin != p.env.ID && h.ttl > 0 {
		h.hops, h.destinationSeq, r.shared = r.hops, r.seq, true
		p.sendReply(now, h)
	}
}
