package soar

import (
	"cmp"
	"time"

	"github.com/soarmesh/soarmesh/forwarder"
	"github.com/soarmesh/soarmesh/forwarder/internal/hop"
	"github.com/soarmesh/soarmesh/internal/fading"
	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/wire"
)

const (
	// A turn of this many frames is worth a herald.
	heraldFrames = 4
	// A turn ends when this many of its answers have failed to come.
	missedAnswers = 2.5
	// A sender repairs up to this many packets during its receiver's turn.
	repairPackets = 6
)

// Fill implements forwarder.Protocol. Prompt flows go first, and flows of one kind
// in rotation.
func (p *adaptive) Fill(_ mesh.Time, b *wire.Builder) {
	for _, bulk := range [2]bool{false, true} {
		for _, begin := range [3]func(*flowState, *wire.Builder) bool{p.beginData, p.beginAnswer, p.beginAck} {
			for _, f := range p.flows.Active() {
				if f.clock.bulk != bulk {
					continue
				}
				if begin(f, b) {
					p.flows.Served(f)
					return
				}
				b.Receiver, b.Uncounted = mesh.Broadcast, false
			}
		}
	}
}

func (p *adaptive) hasData(f *flowState, iface mesh.Iface) bool {
	return (f.firstDue() != nil || p.admissible(f) > 0) && f.currentRoute().leavesBy(iface)
}

func (p *adaptive) beginData(f *flowState, b *wire.Builder) bool {
	switch {
	case !p.hasData(f, b.Iface):
		return false
	case f.route.plan.Rate == mesh.Wired:
		b.Rate = mesh.Wired
		hop.Address(b, f.route.others[0].id)
		return hop.Clear(p.env, b.Iface, f.route.others[0].id) && p.addData(f, b, p.admissible(f), false)
	case !f.clock.bulk:
		return p.turns.mayPass(b.Iface) && p.addData(f, f.setRate(b), p.admissible(f), false)
	case p.now < f.unicast.granted:
		return false
	case !p.turns.mayBegin(b.Iface, f.claimant(f.readyBytes())) || p.waitsForWave(f):
		return p.repairs(f) && p.addData(f, f.setRate(b), 0, false)
	}
	if f.setRate(b); f.scattered() && p.turns.defers(b, true) {
		return false
	}
	if c := p.turns.channel(b.Iface); !p.turns.mine(b.Iface) {
		if f.unicast.hop = nil; f.route.unicast != nil {
			f.unicast.choose(f, p.backlog(b.Iface, turnLength))
		}
		if f.wave.mending = p.now < f.wave.passes(f); p.herald(f, b) {
			return true
		}
	} else if p.unanswered(f, b) {
		c.clashed()
	}
	f.unicast.address(f, b)
	return p.addData(f, b, p.admissible(f), true)
}

// claimant returns the flow's right to the next turn, or nil if so few bytes need none.
func (f *flowState) claimant(bytes int) *heir {
	if bytes <= fewBytes && !f.scattered() {
		return nil
	}
	return &f.heir
}

// scattered reports whether the flow's packets come or go by many candidates, and so in no wave.
func (f *flowState) scattered() bool {
	return f.heir.scattered || f.route.exists() && !f.route.hasMain
}

// inTurn reports whether the flow has sent in this node's present turn.
func (p *adaptive) inTurn(f *flowState) bool {
	iface := f.route.plan.Iface
	return p.turns.mine(iface) && f.wave.began == p.turns.channel(iface).own.began
}

// waitsForWave reports whether the flow's last turn has ended, and its wave is not yet past.
func (p *adaptive) waitsForWave(f *flowState) bool {
	return p.now < f.wave.passes(f) && !p.inTurn(f) && !f.mayMend()
}

// mayMend reports whether lost packets can still join their wave before it moves on.
func (f *flowState) mayMend() bool { return !f.wave.moved() && f.hasLosses() }

func (f *flowState) hasLosses() bool {
	h := f.firstDue()
	return h != nil && h.tries > 0 && f.route.exists() && f.route.hasMain
}

// repairs reports whether a few lost packets may interrupt their receiver's turn, and so
// go on with their wave.
func (p *adaptive) repairs(f *flowState) bool {
	iface := f.route.plan.Iface
	last := p.turns.channel(iface).floor.last()
	return p.now < last.until && f.route.list.Has(last.holder) && p.turns.idle(iface) && !p.turns.mine(iface) &&
		f.hasLosses() && f.dueBytes() <= repairPackets*p.env.MTU
}

// unanswered reports whether the turn's frames seem all to collide, or to fade.
func (p *adaptive) unanswered(f *flowState, b *wire.Builder) bool {
	silence := p.now.Sub(max(f.wave.began, f.timers.answered)) - f.turnaround()
	return b.Uncounted && !fading.IsFastest(b.Rate) && f.route.answers && p.inTurn(f) && float64(silence) > missedAnswers*float64(answerSpacing(b.Rate))
}

// herald opens a long turn with a short frame that more nodes hear, if some might disturb it.
func (p *adaptive) herald(f *flowState, b *wire.Builder) bool {
	r, enough := f.route, heraldFrames*forwarder.FrameCost(b.Rate)
	rivals := f.source == nil || r.ahead(r.view.Self).hops > 1 || p.now.Sub(p.turns.channel(b.Iface).stranger) < rivalMemory
	if f.unicast.hop == nil && (!r.heralds || !rivals || p.backlog(b.Iface, enough) < enough) {
		return false
	}
	b.Rate, b.Uncounted = r.sturdy, false
	claim := p.turns.spend(f, b, ackFrameSize)
	if f.unicast.hop != nil && claim > 0 {
		claim = f.unicast.herald(f, p.turns.channel(b.Iface), claim)
	}
	return p.frame.addGrant(f, b, grant{holder: p.tag, left: claim})
}

func (p *adaptive) beginAnswer(f *flowState, b *wire.Builder) bool {
	if a := &f.answers; a.due > p.now || a.iface != b.Iface || !p.turns.idle(b.Iface) {
		return false
	}
	b.Rate = p.rateForRiders(b.Iface, f.answers.rate)
	f.acks.repeats++
	p.turns.pass(b, ackFrameSize, true)
	return p.frame.addGrant(f, b, p.turns.grant(f))
}

func (p *adaptive) beginAck(f *flowState, b *wire.Builder) bool {
	reportRate := f.report.dueRate(b.Iface)
	switch b.Rate = cmp.Or(reportRate, f.acks.dueRate(b.Iface)); {
	case b.Rate == 0:
		return false
	case b.Rate == mesh.Wired:
		if reportRate == 0 && !f.report.isNew() {
			hop.Address(b, f.acks.neediest(0).id)
		}
	case f.clock.bulk && (!p.turns.mayBegin(b.Iface, f.claimant(ackFrameSize)) || f.scattered() && p.turns.defers(b, false)), !f.clock.bulk && !p.turns.mayPass(b.Iface):
		return false
	default:
		p.turns.pass(b, ackFrameSize, false)
	}
	f.acks.repeats++
	return p.frame.addAck(f, b)
}

// Piggyback implements forwarder.Protocol.
func (p *adaptive) Piggyback(_ mesh.Time, b *wire.Builder) {
	for _, f := range p.flows.Active() {
		if b.Room() < typicalHeader-wire.Overhead {
			break
		}
		if !p.frame.has(f) && p.hasData(f, b.Iface) && p.rides(f, b) {
			p.addData(f, b, p.admissible(f), false)
		}
	}
	p.frame.end(b, p.flows.Active(), func(f *flowState) bool { return f.report.isNew() || f.acks.worthRiding() })
}

// rateForRiders returns an answer's rate, or a sturdier one at which a few bytes of another flow can ride on it.
func (p *adaptive) rateForRiders(iface mesh.Iface, rate mesh.Rate) mesh.Rate {
	for _, f := range p.flows.Active() {
		if p.hasData(f, iface) && f.readyBytes() <= fewBytes {
			if own := f.nextRate().rate; own.Margin() < rate.Margin() && own.Cost(ackFrameSize) <= longestAnswer {
				rate = own
			}
		}
	}
	return rate
}

// rides reports whether a flow's packets may go in a frame that another began. A few
// bytes take any frame that is as sturdy as their own, and not far slower.
func (p *adaptive) rides(f *flowState, b *wire.Builder) bool {
	rate, bytes := f.nextRate().rate, f.readyBytes()
	switch {
	case rate == mesh.Wired:
		return hop.Reaches(b, f.route.others[0].id) && hop.Clear(p.env, b.Iface, f.route.others[0].id)
	case bytes <= fewBytes:
		return b.Rate.Margin() <= rate.Margin() && b.Rate.Cost(bytes) <= 3*rate.Cost(ackFrameSize+bytes)
	}
	return b.Rate == rate && (!f.clock.bulk || b.Packets() > 0 && p.turns.mine(b.Iface) && !p.waitsForWave(f))
}

// addData adds as many of the flow's packets as are due and fit, with up to fresh new
// ones. A frame that it begins may be one of a turn.
func (p *adaptive) addData(f *flowState, b *wire.Builder, fresh int, inTurn bool) bool {
	long := f.lengths.lengthen(f, b)
	w := p.frame.beginData(f, b, fresh)
	// A packet that is cut in the turn's last frame would wait for the next turn.
	w.long, w.cuts = long, inTurn && f.route.cuts && p.turns.budget(f) > b.Rate.Cost(f.route.frameLimit)*3/2
	w.m.setWait(longestWait(f))
	h := w.next()
	if h == nil {
		return false
	}
	for ; h != nil; h = w.next() {
		if f.source != nil && h.tries == 0 {
			f.source.yield.count(f)
		}
		f.timers.sending(h)
		w.add(h)
	}
	if !f.clock.bulk {
		w.m.flags |= isPrompt
	}
	if size := b.Size() + len(w.raw); inTurn {
		p.turns.spend(f, b, size)
	} else if b.Empty() && b.Rate != mesh.Wired {
		p.turns.pass(b, size, f.clock.bulk)
	}
	if p.turns.mine(b.Iface) {
		f.wave.sending(f, p.turns.channel(b.Iface).own)
	}
	w.m.more = moreOf(b.Rate, p.turns.more(b.Iface))
	yieldTo(&w.m, b.Iface, p.flows.Active())
	w.end()
	return true
}

// backlog returns the channel time of the bulk packets that are ready, or soon will be, up to a limit.
func (p *adaptive) backlog(iface mesh.Iface, limit time.Duration) (total time.Duration) {
	for _, f := range p.flows.Active() {
		if !f.clock.bulk || !f.route.leavesBy(iface) || p.waitsForWave(f) {
			continue
		}
		bytes, now := 0, f.now()
		for _, h := range f.held {
			if h.due <= now || h.answered != mesh.Never {
				bytes += packetOverhead + len(h.packet.Data)
			}
		}
		if n := p.admissible(f); n > 0 {
			bytes += n * (f.Queue.Bytes() / f.Queued())
		}
		if u := f.unicast.hop; u != nil && bytes > 0 {
			total += u.cost(bytes + typicalHeader*(1+bytes/p.env.MTU))
		} else if bytes > 0 {
			rate := f.lastRate()
			full := f.fullFrame(rate) - typicalHeader
			frames := max(1, (bytes+full/2)/full)
			total += rate.Cost(typicalHeader+bytes/frames) * time.Duration(frames)
		}
		if total >= limit {
			break
		}
	}
	return total
}
