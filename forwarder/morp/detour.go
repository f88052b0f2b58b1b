package morp

import (
	"slices"
	"time"

	"github.com/soarmesh/soarmesh/mesh"
)

// A Forwarding-Packet calls a node silent for up to silenceUnits.
const silenceUnit, silenceUnits = 100 * time.Millisecond, 20

// missed notes that a neighbour has not answered. Candidates that cannot hear each other
// answer at the same time, so fewer answers arrive than their links promise.
func (p *protocol) missed(id mesh.NodeID, sent mesh.Time, answers float64) {
	const uncollided = 0.75
	p.liveness.Missed(p.now, id, sent, uncollided*answers)
}

// listSilent returns the silent nodes for a Forwarding-Packet. A forwarder that did not
// know of them would hand a detoured packet straight back. A silence only ages as it is
// passed on.
func (p *protocol) listSilent(list []silence) []silence {
	for id, expires := range p.liveness.AllSilent() {
		if units := min(expires.Sub(p.now)/silenceUnit, silenceUnits); units > 0 && len(list) < maxSilent {
			list = append(list, silence{id, uint8(units)})
		}
	}
	return list
}

// markSilent takes another node's word on those that this one has not just heard.
func (p *protocol) markSilent(list []silence) {
	for _, s := range list[:min(len(list), maxSilent)] {
		if s.id != p.env.ID {
			lasts := time.Duration(min(s.units, silenceUnits))*silenceUnit - silenceUnit/2
			p.liveness.MarkSilent(p.now, s.id, p.now.Add(-silenceUnits*silenceUnit/2), lasts)
		}
	}
}

// plan gives a target its present route, round any silent node, and returns how
// many tries it may have.
func (p *protocol) plan(t *target) (tries int) {
	if t.route = p.routeIn(&p.whole, t.id); t.route == nil {
		return 0
	}
	if !p.liveness.AnySilent() {
		return t.route.tries
	}
	blocked := slices.ContainsFunc(t.route.large, func(c candidate) bool { return p.liveness.Silent(c.id) })
	if blocked && p.liveness.Silent(t.id) && !t.detoured {
		// One other neighbour may try a silent member. If all did, each packet
		// would tour them.
		if t.lazy {
			return 1
		}
		t.lazy, t.detoured = true, true
	}
	if around := p.routeIn(&p.around, t.id); around != nil {
		t.route = around
	} else if blocked {
		t.lazy = true
		return 1
	}
	return t.route.tries
}
