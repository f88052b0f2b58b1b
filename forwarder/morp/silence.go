package morp

import (
	"slices"
	"time"

	"github.com/soarmesh/soarmesh/mesh"
)

const (
	// A neighbour is silent once it has sent nothing for minSilence, and a live one
	// would have answered but for a chance of e to the power -silentEvidence.
	silentEvidence = 7
	minSilence     = 50 * time.Millisecond
	// Even a perfect link loses exchanges to collisions.
	bestAnswers   = 0.8
	maxSuspects   = 64
	suspectExpiry = 15 * time.Second
	// A rumour lasts up to rumourUnits.
	rumourUnit, rumourUnits = 100 * time.Millisecond, 20
)

// suspect is a node that has not been heard since it was first asked, or rumoured silent.
type suspect struct {
	id             mesh.NodeID
	since, expires mesh.Time
	evidence       float64
	silent         bool
}

func (p *protocol) heardSince(id mesh.NodeID, at mesh.Time) bool {
	heard, ok := p.env.Links.LastHeard(id)
	return ok && heard >= at
}

// suspect returns a node's record, or nil if there is no room for a new one.
func (p *protocol) suspect(id mesh.NodeID, since, expires mesh.Time) *suspect {
	i := slices.IndexFunc(p.suspects, func(s suspect) bool { return s.id == id })
	if i < 0 {
		if len(p.suspects) == maxSuspects {
			return nil
		}
		i, p.suspects = len(p.suspects), append(p.suspects, suspect{id: id, since: since, expires: expires})
	}
	return &p.suspects[i]
}

func (p *protocol) condemn(s *suspect) {
	if !s.silent {
		s.silent, p.around = true, planner{}
	}
}

// unanswered notes that a neighbour has not answered what was sent at a time.
func (p *protocol) unanswered(id mesh.NodeID, answers float64, sent mesh.Time) {
	if p.pardon(); p.heardSince(id, sent) {
		return
	}
	if s := p.suspect(id, sent, p.now.Add(suspectExpiry)); s != nil {
		if s.evidence += bestAnswers * answers; s.evidence > silentEvidence && p.now.Sub(s.since) > minSilence {
			p.condemn(s)
		}
	}
}

func (p *protocol) pardon() {
	p.suspects = slices.DeleteFunc(p.suspects, func(s suspect) bool {
		cleared := p.heardSince(s.id, s.since) || p.now > s.expires
		if cleared && s.silent {
			p.around = planner{}
		}
		return cleared
	})
}

func (p *protocol) silent(id mesh.NodeID) bool {
	return slices.ContainsFunc(p.suspects, func(s suspect) bool { return s.id == id && s.silent })
}

// tell returns the silent nodes for a Forwarding-Packet. A forwarder that did not
// know of them would hand a detoured packet straight back. A rumour only ages as
// it is passed on.
func (p *protocol) tell(rumours []rumour) []rumour {
	for _, s := range p.suspects {
		if units := min(s.expires.Sub(p.now)/rumourUnit, rumourUnits); s.silent && units > 0 && len(rumours) < maxRumours {
			rumours = append(rumours, rumour{s.id, uint8(units)})
		}
	}
	return rumours
}

// believe takes up the rumours about nodes that this one has not just heard.
func (p *protocol) believe(rumours []rumour) {
	for _, r := range rumours[:min(len(rumours), maxRumours)] {
		if r.id == p.env.ID || p.heardSince(r.id, p.now.Add(-rumourUnits*rumourUnit/2)) {
			continue
		}
		expires := p.now.Add(time.Duration(min(r.units, rumourUnits))*rumourUnit - rumourUnit/2)
		if s := p.suspect(r.id, p.now, expires); s != nil {
			s.expires = max(s.expires, expires)
			p.condemn(s)
		}
	}
}

// plan gives a target its present route, round any silent node, and returns how
// many tries it may have.
func (p *protocol) plan(t *target) (tries int) {
	if t.route = p.routeIn(&p.whole, t.id); t.route == nil {
		return 0
	}
	if !slices.ContainsFunc(p.suspects, func(s suspect) bool { return s.silent }) {
		return t.route.tries
	}
	blocked := slices.ContainsFunc(t.route.large, func(c candidate) bool { return p.silent(c.id) })
	if blocked && p.silent(t.id) && !t.detoured {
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
