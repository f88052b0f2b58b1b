package soar

import (
	"time"

	"github.com/soarmesh/soarmesh/forwarder/candidates"
	"github.com/soarmesh/soarmesh/linkstate"
	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/wire"
)

// Each frame waits for the channel and pays a preamble, so a bulk flow sends frames as
// long as its radios allow, and its source cuts packets to fill them.

const (
	// A source leaves this much of a long frame free, for receipts, other flows' ACKs,
	// and the longer headers of its relays.
	frameSlack = 28

	// While long frames are lost often enough that short ones might do better, one frame
	// in trialEvery has the length that has done worse.
	trialEvery = 16
	// Trials are few, so short frames must do better by more than this allows.
	trialMargin = 0.95
	// Each length's outcomes fade over this many packets, and start from priorOutcomes successes.
	outcomeMemory, priorOutcomes = 512, 8
)

// A longer frame gains little, keeps prompt flows waiting, and meets more hidden nodes.
const longestFrame = 1700 * time.Microsecond

// frameLimit returns the longest frame that this node and all its candidates have
// announced, or zero if one has not.
func frameLimit(g *linkstate.Graph, self linkstate.Index, plan candidates.Route) int {
	own := g.Node(self)
	limit := own.AbilitiesOf(plan.Iface).FrameLimit
	for _, c := range plan.Candidates {
		n, longest := g.Node(c.Node), 0
		for iface, channel := range n.Channels {
			if channel == 0 || channel == own.Channels[plan.Iface] || own.Channels[plan.Iface] == 0 {
				longest = max(longest, n.AbilitiesOf(mesh.Iface(iface)).FrameLimit)
			}
		}
		limit = min(limit, longest)
	}
	return limit
}

// lengths measures whether one flow's next hop gains by long frames. It does where links
// fade or frames collide, and may not where each byte has its own chance of ruin.
type lengths struct {
	long, short outcomes
	frames      int
}

// outcomes counts tries, and those of them that were lost.
type outcomes struct{ tries, lost float64 }

func (o *outcomes) delivery() float64 { return 1 - o.lost/(o.tries+priorOutcomes) }

// count takes the outcome of a packet's latest try.
func (l *lengths) count(h *held, lost bool) {
	o := &l.short
	if h.long {
		o = &l.long
	}
	o.tries, o.lost = o.tries*(1-1.0/outcomeMemory)+1, o.lost*(1-1.0/outcomeMemory)
	if lost {
		o.lost++
	}
}

// fullFrame returns the size of the flow's full frames at a rate.
func (f *flowState) fullFrame(rate mesh.Rate) int {
	if limit := f.route.frameLimit; limit > f.node.env.MTU+wire.Headroom && f.clock.bulk && rate.Airtime(limit) <= longestFrame {
		return limit - frameSlack
	}
	return typicalHeader + f.node.env.MTU
}

// lengthen lets the frame that a flow is about to fill be long, if that pays. It does if the
// rate follows the signal, since half as much again needs only a fraction of a decibel.
func (l *lengths) lengthen(f *flowState, b *wire.Builder) (long bool) {
	short, full := typicalHeader+f.node.env.MTU, f.fullFrame(b.Rate)
	if long = full > short; long && !b.Uncounted {
		speed := func(size int) float64 { return float64(size-typicalHeader) / float64(b.Rate.Cost(size)) }
		worth := l.long.delivery() * speed(full) / speed(short)
		l.frames++
		if long = worth >= l.short.delivery()*trialMargin; worth < 1 && l.frames%trialEvery == 0 {
			long = !long
		}
	}
	if long {
		b.Lengthen(f.route.frameLimit)
	}
	return long
}
