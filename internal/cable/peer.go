package cable

import (
	"time"

	"github.com/soarmesh/soarmesh/internal/pacing"
	"github.com/soarmesh/soarmesh/linkstate"
	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/wire"
)

const (
	// A mark follows every markBytes, but no sooner than markGap. It follows
	// busyBytes within slowMarkGap, and anything less within idleMarkGap.
	markBytes, markGap     = 8 * fullFrame, 10 * time.Millisecond
	busyBytes, slowMarkGap = 2 * fullFrame, 250 * time.Millisecond
	idleMarkGap            = time.Second

	maxOwed          = 8
	longestRoundTrip = 10 * time.Second

	// A capacity or a round trip is advertised again when it has changed by this factor.
	// Nearer than that to ideal, or than leastRoundTrip, it is not advertised at all.
	news           = 1.25
	leastRoundTrip = 2 * time.Millisecond
)

// peer is one neighbour on one interface.
type peer struct {
	iface mesh.Iface
	id    mesh.NodeID
	boot  mesh.BootID
	heard mesh.Time
	// received is indexed by the neighbour's interface.
	received [mesh.MaxIfaces]total
	owed     []report

	// answers is set while it is known to hear this node, and to return marks.
	answers bool
	// back is the capacity that it advertises toward this node.
	back mesh.Capacity

	offered, offeredAtMark total
	lastSent, lastMark     mesh.Time
	longestPause           time.Duration
	// padded is set while the frame being built is a train's, which keeps its own pace.
	padded bool

	pacer          pacer
	gauge          gauge
	test           test
	roundTrips     pacing.Delays
	lastRoundTrip  time.Duration
	leastRoundTrip floor
	advertised     linkstate.Cable
}

func newPeer(iface mesh.Iface, id mesh.NodeID) *peer {
	p := &peer{
		iface: iface, id: id, back: mesh.FullCapacity, pacer: pacer{rate: mesh.FullCapacity}, test: test{due: mesh.Never},
		advertised: linkstate.Cable{Iface: iface, To: id, Capacity: mesh.FullCapacity},
	}
	p.gauge = gauge{pacer: &p.pacer, capacity: mesh.FullCapacity, step: firstStep}
	return p
}

func (p *peer) sent(now mesh.Time, size int) {
	p.offered += total(size)
	p.longestPause, p.lastSent = max(p.longestPause, now.Sub(p.lastSent)), now
	if !p.padded {
		p.pacer.charge(now, size)
	}
	p.padded = false
}

// markDue waits for the pacer, so that a mark meets only a queue that should not be there.
func (p *peer) markDue() mesh.Time {
	gap := idleMarkGap
	switch unmarked := p.offered - p.offeredAtMark; {
	case !p.answers || p.test.next() != mesh.Never:
		return mesh.Never
	case p.lastMark < p.gauge.drained:
		return max(p.gauge.drained, p.pacer.opens())
	case unmarked >= markBytes:
		gap = markGap
	case unmarked >= busyBytes:
		gap = slowMarkGap
	}
	return max(p.lastMark.Add(gap), p.pacer.opens())
}

func (p *peer) fill(now mesh.Time, b *wire.Builder) {
	for _, r := range p.owed {
		b.Add(typeReport, wire.UseProbe, r.append(b.Scratch()))
	}
	p.owed = p.owed[:0]
	if now >= p.test.next() {
		p.test.fill(now, b, p)
	} else if now >= p.markDue() {
		p.addMark(now, b, forTraffic)
	}
}

func (p *peer) addMark(now mesh.Time, b *wire.Builder, why purpose) {
	m := mark{why, p.iface, stampOf(now), p.offered, max(p.longestPause, now.Sub(p.lastSent))}
	b.Add(typeMark, wire.UseProbe, m.append(b.Scratch()))
	p.lastMark, p.offeredAtMark, p.longestPause, p.lastSent = now, p.offered, 0, now
}

// take uses a report of one of this node's marks.
func (p *peer) take(now mesh.Time, got report) {
	roundTrip := stampOf(now).since(got.sent)
	if roundTrip < 0 || roundTrip > longestRoundTrip {
		return
	}
	r, ok := p.gauge.read(now, now.Add(-roundTrip), got)
	if !ok {
		return
	}
	if got.purpose != forTraffic {
		if capacity, done := p.test.take(now, r, &p.gauge); done {
			p.gauge.set(capacity)
		}
		p.gauge.skip(r)
		return
	}
	p.roundTrips.Add(roundTrip)
	p.leastRoundTrip.add(now, roundTrip)
	p.lastRoundTrip = roundTrip
	if p.gauge.take(now, r, p.offered.since(got.offered)) {
		p.test.postpone(now)
	}
}

// beginTest starts one, if the cable is unknown or may have become faster. That it has
// become slower, traffic will show.
func (p *peer) beginTest(now mesh.Time) bool {
	g := &p.gauge
	if now < p.test.due || !p.answers || p.roundTrips.Empty() || g.known && g.capacity*news > mesh.FullCapacity {
		return false
	}
	if g.known {
		p.test.begin(now, g.capacity*retestGain)
	} else {
		p.test.begin(now, firstTrial)
	}
	return true
}

func (p *peer) turnaround() time.Duration {
	wait := max(p.roundTrips.Usual(), p.lastRoundTrip) + p.pacer.rate.Time(fullFrame)
	if p.pacer.paces() || p.back < mesh.FullCapacity {
		// The answer may wait for one frame and ride in the next, and either may meet a queue.
		wait += 2*p.back.Time(fullFrame) + p.gauge.tolerated()
	}
	return wait + 2*p.gauge.jitter
}

// readvertise reports whether what is advertised has changed.
func (p *peer) readvertise() bool {
	was, a := p.advertised, &p.advertised
	capacity, roundTrip := p.gauge.capacity, p.leastRoundTrip.get()
	if max(capacity/a.Capacity, a.Capacity/capacity) > news || capacity == mesh.FullCapacity {
		if a.Capacity = capacity; capacity*news > mesh.FullCapacity {
			a.Capacity = mesh.FullCapacity
		}
	}
	if change := (roundTrip - a.RoundTrip).Abs(); float64(change) > float64(leastRoundTrip)+(news-1)*float64(min(roundTrip, a.RoundTrip)) {
		if a.RoundTrip = roundTrip; roundTrip < leastRoundTrip {
			a.RoundTrip = 0
		}
	}
	return *a != was
}
