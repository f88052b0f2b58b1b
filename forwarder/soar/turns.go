package soar

import (
	"time"

	"github.com/soarmesh/soarmesh/forwarder"
	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/wire"
)

// Broadcasts get no exponential backoff, so four busy neighbours lose a sixth of the
// channel to collisions. Bulk senders therefore take turns: each data frame says how
// long its sender means to go on, and those who hear it hold back. The first claim
// heard stands, so a missed frame costs a little contention and never a deadlock.

const (
	// A turn lasts this long, or leastTurnFrames full frames if that is longer.
	turnLength      = 25 * time.Millisecond
	leastTurnFrames = 6
	morePerFrame    = 4
	// During a turn others cannot answer, so their silence means little: quiet time
	// runs this many times slower.
	turnSlowdown = 8
	// Frames shorter than this need a full card to keep the channel busy.
	shortFrame = time.Millisecond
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
}

func (fl *floor) opens() mesh.Time { return max(fl.until, fl.resume) }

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

func (p *protocol) heardTurn(from *forwarder.Heard, m *message) {
	if p.paper {
		return
	}
	fl := p.turns.floor(from.Iface)
	free := p.now >= fl.until
	if m.has(hasData) && !m.has(isPrompt) && (free || fl.holder == from.Sender) {
		if free = m.more == 0; free {
			fl.until = min(fl.until, p.now)
		} else {
			fl.holder, fl.until = from.Sender, p.now.Add(moreTime(from.Rate, m.more))
		}
	}
	if fl.holder != p.env.ID || free {
		// All who wait would otherwise start in the same slot.
		fl.resume = max(fl.until, p.now).Add(p.jitter(from.Rate.Cost(0)))
	}
}

// myTurn reports whether this node is in the middle of a turn.
func (p *protocol) myTurn(fl *floor) bool { return fl.holder == p.env.ID && p.now < fl.until }

// mayBegin reports whether a flow may begin a frame.
func (p *protocol) mayBegin(f *flow, fl *floor) bool {
	n := len(fl.inCard)
	switch {
	case p.paper:
		return true
	case f.prompt:
		return n == 0 || fl.inCard[n-1].bulk
	case !p.myTurn(fl):
		return n == 0 && p.now >= fl.opens()
	case n == 0:
		return true
	}
	last := fl.inCard[n-1]
	return fl.left > 0 && (n < 2 || forwarder.FrameCost(last.rate) < shortFrame)
}

// spendTurn charges a bulk frame to this node's turn, and returns the frame's more.
func (p *protocol) spendTurn(b *wire.Builder, size int) uint8 {
	fl, frame := p.turns.floor(b.Iface), forwarder.FrameCost(b.Rate)
	if !p.myTurn(fl) {
		fl.left = max(turnLength, leastTurnFrames*frame)
	}
	fl.left -= b.Rate.Cost(size)
	more := min(fl.left, p.backlog(b.Iface, fl.left))
	if fl.left < frame/2 || more <= 0 {
		fl.left = 0
		return 0
	}
	return uint8(min(255, (more*morePerFrame+frame-1)/frame))
}

// backlog returns the channel time of the bulk packets that are ready, up to a limit.
func (p *protocol) backlog(iface mesh.Iface, limit time.Duration) (total time.Duration) {
	for _, f := range p.active {
		if f.prompt || f.route == nil || !f.route.exists() || f.route.plan.Iface != iface {
			continue
		}
		bytes, clock := 0, p.clock(f)
		for _, h := range f.held {
			if h.due <= clock {
				bytes += packetOverhead + len(h.data())
			}
		}
		if n := p.admissible(f); n > 0 {
			bytes += n * (f.origin.queue.Bytes() / f.origin.queue.Len())
		}
		if bytes > 0 {
			frames := (bytes + p.env.MTU/2) / p.env.MTU
			total += f.route.plan.Rate.Cost(typicalHeader+bytes/max(frames, 1)) * time.Duration(max(frames, 1))
		}
		if total >= limit {
			break
		}
	}
	return total
}

// leftCard starts, extends or ends this node's turn as a frame goes out.
func (p *protocol) leftCard(frame forwarder.SentFrame) {
	fl := p.turns.floor(frame.Iface)
	if len(fl.inCard) == 0 || fl.inCard[0].counter != frame.Counter {
		return
	}
	sent := fl.inCard[0]
	fl.inCard = append(fl.inCard[:0], fl.inCard[1:]...)
	if !sent.bulk || p.now < fl.until && fl.holder != p.env.ID {
		return
	}
	if sent.more > 0 {
		fl.holder, fl.until = p.env.ID, p.now.Add(moreTime(sent.rate, sent.more))
		return
	}
	// Those who waited go next: hold back until one of them is heard.
	if p.myTurn(fl) {
		fl.resume = p.now.Add(forwarder.FrameCost(sent.rate) * 5 / 4)
	}
	fl.until = min(fl.until, p.now)
}
