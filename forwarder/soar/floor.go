package soar

import (
	"time"

	"github.com/soarmesh/soarmesh/forwarder"
	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/wire"
)

// floor is whose turn it is on one interface.
type floor struct {
	holder mesh.NodeID
	until  mesh.Time
	// resume delays this node's next turn.
	resume mesh.Time
	// left is what remains of this node's own turn.
	left time.Duration
	// overdue is when this node stops waiting for a turn that it has asked for, or zero.
	overdue mesh.Time
	// inCard holds the frames that this protocol began, oldest first.
	inCard []begun
}

type begun struct {
	counter wire.Counter
	rate    mesh.Rate
	bulk    bool
	more    uint8
	// first is set outside this node's turn, when the frame has to contend.
	first   bool
	quiet   mesh.Time
	airtime time.Duration
}

func (fl *floor) opens() mesh.Time {
	if fl.overdue != 0 {
		return min(fl.overdue, max(fl.until, fl.resume))
	}
	return max(fl.until, fl.resume)
}

func (fl *floor) insists(now mesh.Time) bool { return fl.overdue != 0 && now >= fl.overdue }

type turns struct {
	floors [mesh.MaxIfaces]floor
	used   int
	now    mesh.Time
	// behind is how far quiet time lags real time.
	behind time.Duration
}

func (t *turns) floor(iface mesh.Iface) *floor {
	t.used = max(t.used, int(iface)+1)
	return &t.floors[iface]
}

func (t *turns) heldUntil() (until mesh.Time) {
	for i := range t.floors[:t.used] {
		until = max(until, t.floors[i].until)
	}
	return until
}

func (t *turns) advance(now mesh.Time) {
	if held := min(now, t.heldUntil()).Sub(t.now); held > 0 {
		t.behind += held - held/turnSlowdown
	}
	t.now = now
}

func (t *turns) quiet() mesh.Time { return t.now.Add(-t.behind) }

// after returns when this much quiet time will have passed.
func (t *turns) after(wait time.Duration) mesh.Time {
	wait += time.Microsecond // Division rounds down, and waking early would waste a wake.
	held := max(0, t.heldUntil().Sub(t.now))
	if wait <= held/turnSlowdown {
		return t.now.Add(wait * turnSlowdown)
	}
	return t.now.Add(held + wait - held/turnSlowdown)
}

func moreTime(rate mesh.Rate, more uint8) time.Duration {
	// Half a frame covers backoff and the odd frame of another node.
	return forwarder.FrameCost(rate) * time.Duration(int(more)+morePerFrame/2) / morePerFrame
}

// claim applies a bulk frame's word on how long its sender will go on.
func (fl *floor) claim(now mesh.Time, sender mesh.NodeID, rate mesh.Rate, more uint8) {
	switch until := now.Add(moreTime(rate, more)); {
	case more == 0:
		if fl.holder == sender {
			fl.until = min(fl.until, now)
		}
	case fl.holder == sender || now >= fl.until:
		fl.holder, fl.until = sender, until
	}
}
