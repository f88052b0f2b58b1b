package soar

import (
	"time"

	"github.com/soarmesh/soarmesh/forwarder"
	"github.com/soarmesh/soarmesh/forwarder/internal/hop"
	"github.com/soarmesh/soarmesh/internal/flow"
	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/ratecontrol"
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
)

// turns decides when this node's flows may begin a frame.
type turns struct {
	env *forwarder.Env
	// backlog returns the channel time of the bulk packets that are ready, up to a limit.
	backlog func(iface mesh.Iface, limit time.Duration) time.Duration

	floors [mesh.MaxIfaces]floor
	used   int
	now    mesh.Time
	// behind is how far quiet time lags real time.
	behind time.Duration
	// How long frames outside this node's turn wait for the channel, in real and in quiet time.
	waited, waitedQuiet ratecontrol.RTT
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

// deadline returns when a floor next opens.
func (t *turns) deadline(now mesh.Time) mesh.Time {
	deadline := mesh.Never
	for i := range t.floors[:t.used] {
		deadline = flow.Sooner(now, deadline, t.floors[i].opens())
	}
	return deadline
}

func (t *turns) heard(from *forwarder.Heard, m *message) {
	fl := t.floor(from.Iface)
	if m.has(hasData) && !m.has(isPrompt) {
		fl.claim(t.now, from.Sender, from.Rate, m.more)
	}
	if !t.mine(from.Iface) {
		// All who wait would otherwise start in the same slot.
		fl.resume = max(fl.until, t.now).Add(jitter(t.env, from.Rate.Cost(0)))
	}
}

// mine reports whether this node is in the middle of a turn.
func (t *turns) mine(iface mesh.Iface) bool {
	fl := t.floor(iface)
	return fl.holder == t.env.ID && t.now < fl.until
}

// mayBegin reports whether a flow may begin a frame.
func (t *turns) mayBegin(iface mesh.Iface, bulk bool) bool {
	fl := t.floor(iface)
	n := len(fl.inCard)
	switch {
	case !bulk:
		return n == 0 || fl.inCard[n-1].bulk
	case !t.mine(iface):
		return n == 0 && t.now >= fl.opens()
	case n == 0:
		return true
	}
	return fl.left > 0 && hop.CardHasRoom(t.env, iface)
}

// begin notes a frame that this protocol has begun. Bulk data is charged to its turn.
func (t *turns) begin(b *wire.Builder, size int, bulk bool) {
	frame := begun{counter: b.Counter, rate: b.Rate, bulk: bulk, first: !t.mine(b.Iface), quiet: t.quiet(), airtime: b.Rate.Airtime(size)}
	if bulk {
		frame.more = t.spend(b, size)
	}
	fl := t.floor(b.Iface)
	fl.inCard = append(fl.inCard, frame)
}

// more returns the latest frame's. All its messages say the same, since one frame must
// not both claim and end a turn.
func (t *turns) more(iface mesh.Iface) uint8 {
	if inCard := t.floor(iface).inCard; len(inCard) > 0 {
		return inCard[len(inCard)-1].more
	}
	return 0
}

// spend charges a frame to this node's turn, and returns the frame's more.
func (t *turns) spend(b *wire.Builder, size int) uint8 {
	fl, frame := t.floor(b.Iface), forwarder.FrameCost(b.Rate)
	if !t.mine(b.Iface) {
		fl.left = max(turnLength, leastTurnFrames*frame)
	}
	fl.left -= b.Rate.Cost(size)
	more := min(fl.left, t.backlog(b.Iface, fl.left))
	if fl.left < frame/2 || more <= 0 {
		fl.left = 0
		return 0
	}
	return uint8(min(255, (more*morePerFrame+frame-1)/frame))
}

// leftCard starts, extends or ends this node's turn as a frame goes out.
func (t *turns) leftCard(frame forwarder.SentFrame) {
	fl := t.floor(frame.Iface)
	if len(fl.inCard) == 0 || fl.inCard[0].counter != frame.Counter {
		return
	}
	sent := fl.inCard[0]
	fl.inCard = append(fl.inCard[:0], fl.inCard[1:]...)
	if sent.first {
		t.waited.Sample(min(frame.Waited, maxWaited))
		t.waitedQuiet.Sample(min(max(0, t.quiet().Sub(sent.quiet)-sent.airtime), frame.Waited, maxWaited))
	}
	if !sent.bulk {
		return
	}
	if sent.more == 0 && t.mine(frame.Iface) {
		// Those who waited go next: hold back until one of them is heard.
		fl.resume = t.now.Add(forwarder.FrameCost(sent.rate) * 5 / 4)
	}
	fl.claim(t.now, t.env.ID, sent.rate, sent.more)
}

// rivals estimates how many others contend for a turn, from how long this node's
// frames have waited: each rival goes first half the time, and costs it a frame.
func (t *turns) rivals(frame time.Duration) float64 {
	const mostRivals, backoffShare = 2, 0.1
	framesWaited := float64(t.waited.Smoothed)/float64(frame) - backoffShare
	return min(mostRivals, 2*max(0, framesWaited))
}

// defers thins out the contenders for a turn, as p-persistent CSMA does. With n rivals,
// a bulk flow goes ahead one time in n+1, and otherwise lets most of a frame time pass.
func (t *turns) defers(b *wire.Builder, data bool) bool {
	fl, frame := t.floor(b.Iface), forwarder.FrameCost(b.Rate)
	if t.mine(b.Iface) {
		return false
	}
	odds := t.rivals(frame)
	if data {
		// A long turn is the cheapest to contend for.
		odds /= 1 + float64(t.backlog(b.Iface, 8*frame))/float64(3*frame)
	} else {
		odds /= 2
	}
	if t.env.Rand.Float64()*(1+odds) < 1 {
		return false
	}
	fl.resume = t.now.Add(frame*2/3 + jitter(t.env, frame/8))
	return true
}
