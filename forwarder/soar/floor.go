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

func (fl *floor) opens() mesh.Time { return max(fl.until, fl.resume) }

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
