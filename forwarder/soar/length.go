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
	// A longer frame keeps prompt flows waiting, and gains little.
	longestFrame = 3200 * time.Microsecond
	// A source leaves this much of a long frame free, for receipts, other flows' ACKs,
	// and the longer headers of its relays.
	frameSlack = 40

	// While long frames are lost often enough that short ones might do better, one frame
	// in trialEvery has the length that has done worse.
	trialEvery = 8
	// Each length's outcomes fade over this many packets, and start from priorOutcomes successes.
	outcomeMemory, priorOutcomes = 512, 8
)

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

// lengthen lets the frame that a flow is about to fill be long, if that pays.
func (l *lengths) lengthen(f *flowState, b *wire.Builder) (long bool) {
	short, limit := f.node.env.MTU+wire.Headroom, f.route.frameLimit
	if !f.clock.bulk || limit <= short || b.Rate.Airtime(limit) > longestFrame {
		return false
	}
	speed := func(size int) float64 { return float64(size-typicalHeader) / float64(b.Rate.Cost(size)) }
	needed := l.long.delivery() * speed(limit-frameSlack) / speed(typicalHeader+f.node.env.MTU)
	l.frames++
	if long = needed >= l.short.delivery()*lengthMargin; needed < 1 && l.frames%trialEvery == 0 {
		long = !long
	}
	if long {
		b.Lengthen(limit)
	}
	return long
}

// Trials are few, so short frames must do this much better.
const lengthMargin = 0.95
