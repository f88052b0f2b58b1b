package soar

import (
	"time"

	"github.com/soarmesh/soarmesh/forwarder"
	"github.com/soarmesh/soarmesh/mesh"
)

// How long the destination holds packets behind a gap: at least a fixed time, a
// multiple of the path's airtime, and a multiple of the longest recent wait that
// paid. The gap is then taken as lost with a relay.
const (
	promptHold, bulkHold               = 80 * time.Millisecond, time.Second
	promptHoldPerCost, bulkHoldPerCost = 16, 60
	holdPerWait                        = 3
	maxHold                            = 3 * time.Second
	waitHalfLife                       = 5 * time.Second
)

// sink is a flow's state at its destination.
type sink struct {
	reported, reportedBase seq
	longestWait            time.Duration
	longestAt              mesh.Time
	// hold is fixed when a gap opens or moves.
	hold time.Duration
}

func (p *protocol) deliver(f *flow, packet []byte) {
	// A packet for an earlier start of this node may have been delivered by it.
	if f.boot == forwarder.TagBoot(p.env.Boot) {
		p.env.Node.Deliver(p.now, packet)
	} else {
		f.status.Dropped++
	}
}

// arrive takes a packet that is new at its destination.
func (p *protocol) arrive(f *flow, s seq, data []byte) error {
	if p.paper || s == f.ledger.base {
		*f.ledger.at(s) = entry{taken: true}
		if len(data) > 0 {
			p.deliver(f, data)
		}
		if len(f.held) > 0 {
			f.sink.paid(p.now, p.now.Sub(oldest(f).arrived))
		}
	} else if packet, ok := p.copyPacket(data); ok {
		p.hold(f, s, packet)
	} else {
		return forwarder.ErrFull
	}
	f.status.Received++
	p.deliverInOrder(f)
	if p.paper {
		p.reportProgress(f)
	}
	return nil
}

func (s *sink) paid(now mesh.Time, wait time.Duration) {
	if wait >= s.recentWait(now) {
		s.longestWait, s.longestAt = wait, now
	}
}

func (s *sink) recentWait(now mesh.Time) time.Duration {
	return s.longestWait >> min(now.Sub(s.longestAt)/waitHalfLife, 62)
}

// deliverInOrder hands over what no gap holds back.
func (p *protocol) deliverInOrder(f *flow) {
	next := f.ledger.base
	for next < f.ledger.top && f.ledger.at(next).taken {
		next++
	}
	if p.finish(f, next); p.paper {
		return
	}
	p.reportProgress(f)
	if len(f.held) == 0 {
		return
	}
	least, perCost := bulkHold, float64(bulkHoldPerCost)
	if f.prompt {
		least, perCost = promptHold, promptHoldPerCost
	}
	if v := p.routes.etx.To(f.source); v != nil {
		least = max(least, time.Duration(min(perCost*v.Route().Cost*float64(time.Microsecond), float64(maxHold))))
	}
	f.sink.hold = min(max(least, holdPerWait*f.sink.recentWait(p.now)), maxHold)
}

func oldest(f *flow) *held {
	found := f.held[0]
	for _, h := range f.held {
		if h.arrived < found.arrived {
			found = h
		}
	}
	return found
}

func (p *protocol) gapDeadline(f *flow) mesh.Time {
	if len(f.held) == 0 {
		return mesh.Never
	}
	return oldest(f).arrived.Add(f.sink.hold)
}

// skipGaps gives up the gaps before each packet that has waited its time.
func (p *protocol) skipGaps(f *flow) {
	for p.now >= p.gapDeadline(f) {
		p.finish(f, oldest(f).seq)
		p.deliverInOrder(f)
	}
}
