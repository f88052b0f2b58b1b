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
	minSilence     = 100 * time.Millisecond
	// Even a perfect link loses exchanges to collisions.
	bestAnswers   = 0.8
	maxSuspects   = 64
	suspectExpiry = 30 * time.Second
)

// suspect is a neighbour that has not been heard since it was first asked.
type suspect struct {
	id       mesh.NodeID
	since    mesh.Time
	evidence float64
	silent   bool
}

func (p *protocol) heardSince(id mesh.NodeID, at mesh.Time) bool {
	heard, ok := p.env.Links.LastHeard(id)
	return ok && heard >= at
}

// unanswered notes that a neighbour has not answered what was sent at a time.
func (p *protocol) unanswered(id mesh.NodeID, answers float64, sent mesh.Time) {
	if p.pardon(); p.heardSince(id, sent) {
		return
	}
	i := slices.IndexFunc(p.suspects, func(s suspect) bool { return s.id == id })
	if i < 0 {
		if len(p.suspects) == maxSuspects {
			return
		}
		i, p.suspects = len(p.suspects), append(p.suspects, suspect{id: id, since: sent})
	}
	s := &p.suspects[i]
	if s.evidence += bestAnswers * answers; !s.silent && s.evidence > silentEvidence && p.now.Sub(s.since) > minSilence {
		s.silent, p.around = true, planner{}
	}
}

func (p *protocol) pardon() {
	p.suspects = slices.DeleteFunc(p.suspects, func(s suspect) bool {
		cleared := p.heardSince(s.id, s.since) || p.now.Sub(s.since) > suspectExpiry
		if cleared && s.silent {
			p.around = planner{}
		}
		return cleared
	})
}

func (p *protocol) silent(id mesh.NodeID) bool {
	return slices.ContainsFunc(p.suspects, func(s suspect) bool { return s.id == id && s.silent })
}

// plan gives a target its present route, round any silent neighbour, and returns
// how many tries it may have.
func (p *protocol) plan(t *target) (tries int) {
	if t.route = p.routeIn(&p.whole, t.id); t.route == nil {
		return 0
	}
	if len(p.suspects) == 0 || !slices.ContainsFunc(t.route.large, func(c candidate) bool { return p.silent(c.id) }) {
		return t.route.tries
	}
	if p.silent(t.id) && !t.detoured {
		// One other neighbour may try a silent member. If all did, each packet
		// would tour them.
		if t.lazy {
			return 1
		}
		t.lazy, t.detoured = true, true
	}
	if around := p.routeIn(&p.around, t.id); around != nil {
		t.route = around
		return around.tries
	}
	t.lazy = true
	return 1
}
