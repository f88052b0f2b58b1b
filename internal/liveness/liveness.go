// Package liveness decides whether a neighbour still answers. Missing answers
// reveal a dead relay long before missing probes do.
package liveness

import (
	"iter"
	"slices"
	"time"

	"github.com/soarmesh/soarmesh/mesh"
)

const (
	// Expiry is how long a silence is remembered. By then link state has dropped a dead node.
	Expiry = 15 * time.Second
	// A neighbour is silent once a live one would have been heard but for this chance.
	silentChance = 1e-3
	// Even a perfect link loses some exchanges to collisions.
	bestExchange = 0.7
	maxSuspects  = 64
)

// Links tells when any frame last came from a neighbour.
type Links interface {
	LastHeard(mesh.NodeID) (mesh.Time, bool)
}

// Tracker follows the neighbours of one protocol at one node. Set Links before use.
type Tracker struct {
	Links Links
	// CountOverlaps counts every unanswered frame. Without it, frames that awaited
	// their answers together count once, since one lost ACK explains them all.
	CountOverlaps bool
	// MinSilence is the least time in which missed answers make a neighbour silent.
	MinSilence time.Duration

	suspects []suspect
	version  uint32
}

// suspect is a neighbour that has not been heard since it was first asked.
type suspect struct {
	id                      mesh.NodeID
	since, counted, expires mesh.Time
	// chance is that of a live neighbour missing all that this one has.
	chance float64
	silent bool
}

// HeardSince reports whether a neighbour was heard at or after a time.
func (t *Tracker) HeardSince(id mesh.NodeID, at mesh.Time) bool {
	heard, ok := t.Links.LastHeard(id)
	return ok && heard >= at
}

// Missed notes that a neighbour has not answered a frame sent at a time. Delivery is
// the chance that the links carry both the frame and its answer.
func (t *Tracker) Missed(now mesh.Time, id mesh.NodeID, sent mesh.Time, delivery float64) {
	s := t.suspect(now, id, sent)
	if s == nil || s.silent || sent < s.counted && !t.CountOverlaps {
		return
	}
	s.counted, s.expires = now, now.Add(Expiry)
	s.chance *= 1 - bestExchange*delivery
	if s.chance < silentChance && now.Sub(s.since) >= t.MinSilence {
		t.silence(s)
	}
}

// MarkSilent takes other evidence, such as another node's word, that a neighbour has
// been silent since a time. It holds for a while, or until the neighbour is heard.
func (t *Tracker) MarkSilent(now mesh.Time, id mesh.NodeID, since mesh.Time, lasts time.Duration) {
	if s := t.suspect(now, id, since); s != nil {
		s.expires = max(s.expires, now.Add(lasts))
		t.silence(s)
	}
}

// suspect returns a neighbour's record, or nil if it has been heard since or there is no room.
func (t *Tracker) suspect(now mesh.Time, id mesh.NodeID, since mesh.Time) *suspect {
	if t.HeardSince(id, since) {
		return nil
	}
	t.Refresh(now)
	i := slices.IndexFunc(t.suspects, func(s suspect) bool { return s.id == id })
	if i < 0 {
		if len(t.suspects) == maxSuspects {
			return nil
		}
		i, t.suspects = len(t.suspects), append(t.suspects, suspect{id: id, since: since, counted: since, chance: 1})
	}
	return &t.suspects[i]
}

func (t *Tracker) silence(s *suspect) {
	if !s.silent {
		s.silent = true
		t.version++
	}
}

// Refresh clears the neighbours that have been heard again, and old silences. Call it
// before choosing a route.
func (t *Tracker) Refresh(now mesh.Time) {
	t.suspects = slices.DeleteFunc(t.suspects, func(s suspect) bool {
		cleared := now > s.expires || t.HeardSince(s.id, s.since)
		if cleared && s.silent {
			t.version++
		}
		return cleared
	})
}

// Silent reports whether a neighbour has stopped answering.
func (t *Tracker) Silent(id mesh.NodeID) bool {
	return slices.ContainsFunc(t.suspects, func(s suspect) bool { return s.silent && s.id == id })
}

// AnySilent reports whether any neighbour has.
func (t *Tracker) AnySilent() bool {
	return slices.ContainsFunc(t.suspects, func(s suspect) bool { return s.silent })
}

// AllSilent yields each silent neighbour, with when its silence expires.
func (t *Tracker) AllSilent() iter.Seq2[mesh.NodeID, mesh.Time] {
	return func(yield func(mesh.NodeID, mesh.Time) bool) {
		for _, s := range t.suspects {
			if s.silent && !yield(s.id, s.expires) {
				return
			}
		}
	}
}

// Version changes whenever the set of silent neighbours does, so routes can be cached by it.
func (t *Tracker) Version() uint32 { return t.version }
