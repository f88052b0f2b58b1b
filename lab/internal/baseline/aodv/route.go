package aodv

import (
	"slices"

	"github.com/soarmesh/soarmesh/mesh"
)

type neighbour struct {
	id    mesh.NodeID
	iface mesh.Iface
}

// route keeps its number and hop count for a time after it expires.
type route struct {
	destination mesh.NodeID
	seq         sequence
	hops        uint8
	next        neighbour
	expires     mesh.Time
	// shared is set if the route has a precursor, which must be told when it breaks.
	shared bool
}

func (p *protocol) find(destination mesh.NodeID) *route {
	if i := slices.IndexFunc(p.routes, func(r *route) bool { return r.destination == destination }); i >= 0 {
		return p.routes[i]
	}
	return nil
}

func (p *protocol) active(now mesh.Time, destination mesh.NodeID) *route {
	if r := p.find(destination); r != nil && now < r.expires {
		return r
	}
	return nil
}

func (p *protocol) knownSeq(destination mesh.NodeID) sequence {
	if r := p.find(destination); r != nil {
		return r.seq
	}
	return 0
}

func (p *protocol) refresh(now mesh.Time, destination mesh.NodeID) {
	if r := p.active(now, destination); r != nil {
		r.expires = now.Add(activeRouteTimeout)
	}
}

// offer takes a route that is newer, or as new and shorter (section 6.2).
func (p *protocol) offer(now mesh.Time, destination mesh.NodeID, seq sequence, hops uint8, next neighbour) {
	r := p.find(destination)
	switch {
	case destination == p.env.ID, r == nil && len(p.routes) == maxEntries:
		return
	case r == nil:
		r = &route{destination: destination}
		p.routes = append(p.routes, r)
	case r.seq.after(seq), r.seq == seq && now < r.expires && hops >= r.hops:
		return
	}
	r.seq, r.hops, r.next, r.expires = seq, hops, next, now.Add(activeRouteTimeout)
	p.endSearch(now, destination)
}

// breakLink ends the routes through a neighbour (section 6.11).
func (p *protocol) breakLink(now mesh.Time, lost neighbour) {
	for _, r := range p.routes {
		if r.next == lost && now < r.expires {
			p.invalidate(now, r, r.seq+1)
		}
	}
}

func (p *protocol) invalidate(now mesh.Time, r *route, seq sequence) {
	if r.expires = now; seq.after(r.seq) {
		r.seq = seq
	}
	if r.shared {
		r.shared = false
		p.reportBroken(now, r.destination)
	}
}

func (p *protocol) reportBroken(now mesh.Time, destination mesh.NodeID) {
	if !slices.ContainsFunc(p.controls, func(c control) bool { return c.kind == kindError && c.destination == destination }) {
		p.broadcast(now, header{kind: kindError, destination: destination, destinationSeq: p.knownSeq(destination), ttl: 1})
	}
}

func (p *protocol) receiveError(now mesh.Time, from neighbour, h header) {
	if r := p.active(now, h.destination); r != nil && r.next == from {
		p.invalidate(now, r, h.destinationSeq)
	}
}
