package soar

import (
	"time"

	"github.com/soarmesh/soarmesh/mesh"
)

// How long packets wait behind a gap: at least a fixed time, a multiple of the
// path's airtime, and a multiple of the longest recent wait that ended with its gap
// filled. The gap is then taken as lost with a relay.
const (
	promptGap, bulkGap               = 80 * time.Millisecond, time.Second
	promptGapPerCost, bulkGapPerCost = 16, 60
	gapPerFilled                     = 3
	maxGap                           = 3 * time.Second
	filledHalfLife                   = 5 * time.Second
)

// sink is a flow's state at its destination.
type sink struct {
	f *flowState
	// The progress and the base at the last report.
	reported, reportedBase seq
	// The longest recent wait for a gap that was filled, and when it ended.
	filled   time.Duration
	filledAt mesh.Time
}

// take accepts a new packet, unless there is no room for it behind a gap.
func (s *sink) take(n seq, data []byte) bool {
	f, now := s.f, s.f.node.now
	if n == f.Expected() && f.Waiting() > 0 && now.Sub(f.WaitingSince()) >= s.recentFilled(now) {
		s.filled, s.filledAt = now.Sub(f.WaitingSince()), now
	}
	if !f.Resequence(now, n, data) {
		return false
	}
	f.Seen.Add(n)
	f.ledger.improve(n, 0)
	s.skipTo(f.Expected())
	return true
}

// skipTo gives up the gaps before a number, and moves the base to the next gap.
func (s *sink) skipTo(n seq) {
	f := s.f
	n = max(n, f.ledger.base)
	for f.Seen.Has(n) {
		n++
	}
	f.SkipTo(f.node.now, n)
	f.ledger.finish(n)
}

func (s *sink) recentFilled(now mesh.Time) time.Duration {
	return s.filled >> min(now.Sub(s.filledAt)/filledHalfLife, 62)
}

// gapWait returns how long packets should wait behind a gap.
func (s *sink) gapWait() time.Duration {
	least, perCost := promptGap, float64(promptGapPerCost)
	if s.f.clock.bulk {
		least, perCost = bulkGap, bulkGapPerCost
	}
	if v := s.f.node.routes.etx.To(s.f.Source); v != nil {
		least = max(least, time.Duration(min(perCost*v.Route().Cost*float64(time.Microsecond), float64(maxGap))))
	}
	return min(max(least, gapPerFilled*s.recentFilled(s.f.node.now)), maxGap)
}
