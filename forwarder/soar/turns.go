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
	turnLength      = 35 * time.Millisecond
	leastTurnFrames = 6
	morePerFrame    = 4
	// During a turn others cannot answer, so their silence means little: quiet time
	// runs this many times slower.
	turnSlowdown = 8
	// A node between two that cannot hear each other may never find the floor free.
	turnOverdue = 100 * time.Millisecond
	// maxCrowd bounds the odds against contending.
	maxCrowd = 2
	// Frames shorter than this need a full card to keep the channel busy.
	shortFrame = time.Millisecond
)

func (p *protocol) heardTurn(from *forwarder.Heard, m *message) {
	if p.paper {
		return
	}
	fl := p.turns.floor(from.Iface)
	if m.has(hasData) && !m.has(isPrompt) {
		fl.claim(p.now, from.Sender, from.Rate, m.more)
	}
	if !p.myTurn(fl) {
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
		fl.left, fl.overdue = 0, 0
		return 0
	}
	if fl.overdue == 0 {
		fl.overdue = p.now.Add(turnOverdue)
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
	if sent.first {
		p.waitedFirst.Sample(min(frame.Waited, maxWaited))
		p.waitedQuiet.Sample(min(max(0, p.turns.quiet().Sub(sent.quiet)-sent.airtime), frame.Waited, maxWaited))
	}
	if !sent.bulk {
		return
	}
	if sent.more == 0 && p.myTurn(fl) {
		// Those who waited go next: hold back until one of them is heard.
		fl.resume = p.now.Add(forwarder.FrameCost(sent.rate) * 5 / 4)
	}
	if fl.insists(p.now) {
		fl.until = p.now
	}
	fl.claim(p.now, p.env.ID, sent.rate, sent.more)
}

// hesitates thins out the contenders for a turn. The longer this node's frames have
// had to wait, the likelier it is to let a frame time pass first.
func (p *protocol) hesitates(f *flow, b *wire.Builder, data bool) bool {
	fl := p.turns.floor(b.Iface)
	if p.paper || f.prompt || p.myTurn(fl) || fl.insists(p.now) {
		return false
	}
	frame := forwarder.FrameCost(b.Rate)
	crowd := min(maxCrowd, 2*max(0, float64(p.waitedFirst.Smoothed)/float64(frame)-0.1))
	if data {
		// A long turn is the cheapest to contend for.
		crowd /= 1 + float64(p.backlog(b.Iface, 8*frame))/float64(3*frame)
	} else {
		crowd /= 2
	}
	if p.env.Rand.Float64()*(1+crowd) < 1 {
		return false
	}
	fl.resume = p.now.Add(frame*2/3 + p.jitter(frame/8))
	return true
}
