package soar

import (
	"time"

	"github.com/soarmesh/soarmesh/forwarder"
	"github.com/soarmesh/soarmesh/mesh"
)

// Priority timers hardly run during a turn, so alone they would make a relay's packets due
// one by one, and break up its wave. But better nodes answer on a schedule, and their
// silence then says that they lack a packet.

// expectAnswers makes a turn's packets due once the better nodes have had their time to
// answer, unless an answer may well go unheard.
func (f *flowState) expectAnswers(from *forwarder.Heard, got arrival, until mesh.Time) {
	u, now := got.sender, f.node.now
	var taken, unheard float32
	for _, o := range u.others[:got.position] {
		taken, unheard = taken+o.has, unheard+o.has*(1-o.heard)
	}
	at := now
	if taken >= acceptedOdds {
		if unheard > acceptedOdds || !u.fades || got.position > u.main {
			return
		}
		atEnd := until.Add(got.turnaround + time.Duration(got.position+1)*u.sturdy.Cost(ackFrameSize))
		at = min(atEnd, now.Add(answerSpacing(from.Rate)+got.turnaround/2+got.step))
	}
	for _, h := range got.held {
		h.answered = at
	}
	f.nextAnswered = min(f.nextAnswered, at)
	f.advanceAnswered(now)
}

func (f *flowState) advanceAnswered(now mesh.Time) {
	if now < f.nextAnswered {
		return
	}
	f.nextAnswered = mesh.Never
	for _, h := range f.held {
		if h.answered <= now {
			h.answered, h.awaited, h.due = mesh.Never, 0, min(h.due, f.now())
		}
		f.nextAnswered = min(f.nextAnswered, h.answered)
	}
}
