package soar

import (
	"cmp"
	"time"

	"github.com/soarmesh/soarmesh/forwarder"
	"github.com/soarmesh/soarmesh/forwarder/candidates"
	"github.com/soarmesh/soarmesh/forwarder/internal/hop"
	"github.com/soarmesh/soarmesh/forwarder/internal/selector"
	"github.com/soarmesh/soarmesh/internal/flow"
	"github.com/soarmesh/soarmesh/internal/ip"
	"github.com/soarmesh/soarmesh/internal/receipt"
	"github.com/soarmesh/soarmesh/linkstate"
	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/ratecontrol"
	"github.com/soarmesh/soarmesh/wire"
)

const (
	windowHorizon   = 200 * time.Millisecond
	windowIncrement = 16
	windowLimit     = 224
	// A source whose ledger is full waits this long before it abandons the oldest packet.
	baseStall = time.Second
	// The destination reports after this many packets, fewer than any window.
	reportEvery = 8
)

// adaptive is the policy of soar and srcr: measured timers, turns for bulk flows,
// full frames, and delivery in order.
type adaptive struct {
	node
	turns turns
}

func newAdaptive(v variant, env *forwarder.Env) forwarder.Protocol {
	p := &adaptive{}
	p.turns = turns{env: env, backlog: p.backlog}
	p.init(v, env, forwarder.NewETXTables(env), p, func(f *flowState) {
		f.clock, f.MaxWait, f.report.rideSteps = clock{turns: &p.turns, bulk: true}, maxGap, 1
		if f.source != nil {
			f.source.window = &ratecontrol.FlightWindow{Horizon: windowHorizon, Increment: windowIncrement, Limit: windowLimit}
		}
		if f.Lane.Kind == flow.TCP {
			// Delivery in order makes ACKs in bursts, and the last of a burst says it all.
			f.Queue.Supersedes = ip.Supersedes
		}
	})
	return p
}

func (p *adaptive) choose(v *forwarder.View, id selector.ID, _ linkstate.Index) (*forwarder.View, candidates.Route) {
	v = p.routes.avoidSilent(v, id)
	return v, surerRate(v, *v.Route())
}

// retries keeps a hop's loss under 0.1%.
func (*adaptive) retries(delivery float64) int {
	// Aim well under that, and leave room for collisions and a stale estimate.
	const loss, margin, least, most = 1e-4, 0.6, 12, 100
	return hop.Tries(margin*delivery, loss, least, most)
}

// Send implements forwarder.Protocol.
func (p *adaptive) Send(now mesh.Time, to mesh.NodeID, packet *ratecontrol.Packet) {
	size := typicalHeader + len(packet.Data)
	if f := p.enqueue(flow.LaneOf(to, packet), packet); f != nil {
		f.clock.setBulk(now, f.source.addLoad(now, f.Lane.Kind, f.route.plan.Rate.Cost(size)))
	}
}

// Receive implements forwarder.Protocol.
func (p *adaptive) Receive(now mesh.Time, from *forwarder.Heard, raw []byte) error {
	var m message
	if err := m.parse(raw); err != nil {
		return err
	}
	p.turns.heard(from, &m)
	yieldTo(&m, from.Iface, p.flows.Active())
	position := m.list.Position(p.tag)
	addressed := position >= 0 || m.has(hasData) && m.destination == p.env.ID
	f, err := p.flowOf(&m, addressed)
	if f == nil {
		return err
	}
	if m.has(hasData) && f.source == nil {
		if p.selector == "" {
			f.useSelector(m.selector)
		}
		f.clock.setBulk(now, !m.has(isPrompt))
	}
	p.takeAck(f, from, &m)
	f.report.take(from, &m)
	if !addressed {
		if !volunteers(f, &m) {
			return nil
		}
		position = m.list.Len()
	}
	got, err := f.takePackets(from, &m, position)
	if got.sender == nil {
		return err
	}
	for _, h := range got.held {
		f.timers.startPriority(h, got)
	}
	if f.sink != nil {
		p.delivered(f)
	}
	f.acks.count(got)
	// The sender is not waiting for a volunteer.
	if addressed {
		if f.clock.bulk {
			receipt.Of(p.env, from.Iface).Owe(from.Sender)
		}
		f.acks.owe(got, f.acks.delay(got))
	}
	return err
}

// volunteers reports whether a relay of the flow takes packets that do not list it.
// Links too weak to be advertised still carry one now and then, and carry it far.
func volunteers(f *flowState, m *message) bool {
	return m.has(hasData) && f.selector != selector.ETX && f.route != nil && f.currentRoute().exists() && f.rank < m.dataRank
}

// takeAck also uses an ACK as a report, and as word of what its sender lacks.
func (p *adaptive) takeAck(f *flowState, from *forwarder.Heard, m *message) {
	latest := f.takeAck(m)
	if from.Sender == f.Source {
		f.report.passed(uint32(m.base) + uint32(m.ahead))
	}
	if f.sink != nil {
		p.delivered(f)
		return
	}
	if f.source != nil {
		f.source.window.Acknowledged(p.now, uint32(f.ledger.progress))
	}
	if m.rank < f.rank {
		f.timers.answered = p.now
		f.acks.overheard(from)
	}
	f.timers.ruleOut(from, latest)
}

// delivered runs at the destination whenever it may be done with more packets.
func (p *adaptive) delivered(f *flowState) {
	l, s := &f.ledger, f.sink
	l.progress = l.base + seq(f.Waiting())
	if l.progress-s.reported >= reportEvery || l.base-s.reportedBase >= ledgerSize/4 {
		s.reported, s.reportedBase = l.progress, l.base
		f.report.carry(uint32(l.progress))
	}
	if f.Waiting() > 0 {
		f.MaxWait = s.gapWait()
	}
}

// Advance implements forwarder.Protocol.
func (p *adaptive) Advance(now mesh.Time) {
	p.turns.advance(now)
	p.node.Advance(now)
	for _, f := range p.flows.Active() {
		if f.Expected() > f.ledger.base { // A gap has been given up.
			f.sink.skipTo(f.Expected())
			p.delivered(f)
		}
	}
}

// Deadline implements forwarder.Protocol.
func (p *adaptive) Deadline(now mesh.Time) mesh.Time {
	deadline, waiting := p.deadline(now)
	if !waiting {
		return deadline
	}
	for _, f := range p.flows.Active() {
		if f.Queued() > 0 {
			deadline = flow.Sooner(now, deadline, f.source.yield.opens(f), f.source.baseMoved.Add(baseStall))
		}
	}
	return min(deadline, p.turns.deadline(now))
}

// Sent implements forwarder.Protocol.
func (p *adaptive) Sent(_ mesh.Time, frame forwarder.SentFrame) {
	p.turns.leftCard(frame)
	p.leftCard(frame, func(f *flowState, h *held) { f.timers.startRTO(h) })
}

// Fill implements forwarder.Protocol. Prompt flows go first, and flows of one kind
// in rotation.
func (p *adaptive) Fill(_ mesh.Time, b *wire.Builder) {
	for _, bulk := range [2]bool{false, true} {
		for _, begin := range [2]func(*flowState, *wire.Builder) bool{p.beginData, p.beginAck} {
			for _, f := range p.flows.Active() {
				if f.clock.bulk == bulk && p.turns.mayBegin(b.Iface, bulk) && begin(f, b) {
					p.flows.Served(f)
					return
				}
			}
		}
	}
}

func (p *adaptive) beginData(f *flowState, b *wire.Builder) bool {
	if f.firstDue() == nil && p.admissible(f) == 0 || !f.currentRoute().leavesBy(b.Iface) {
		return false
	}
	b.Rate = f.nextRate()
	return (!f.clock.bulk || !p.turns.defers(b, true)) && p.addData(f, b)
}

func (p *adaptive) beginAck(f *flowState, b *wire.Builder) bool {
	b.Rate = cmp.Or(f.report.dueRate(b.Iface), f.acks.dueRate(b.Iface))
	if b.Rate == 0 || f.clock.bulk && p.turns.defers(b, false) {
		return false
	}
	f.acks.repeats++
	p.turns.begin(b, ackFrameSize, false)
	return p.frame.addAck(f, b)
}

// Piggyback implements forwarder.Protocol.
func (p *adaptive) Piggyback(_ mesh.Time, b *wire.Builder) {
	for _, f := range p.flows.Active() {
		if b.Room() < typicalHeader-wire.Overhead {
			break
		}
		if !p.frame.has(f) && (f.firstDue() != nil || p.admissible(f) > 0) {
			if f.currentRoute().leavesBy(b.Iface) && f.nextRate() == b.Rate {
				p.addData(f, b)
			}
		}
	}
	p.frame.end(b, p.flows.Active(), func(f *flowState) bool { return f.report.isNew() || f.acks.worthRiding() })
}

// addData adds as many of the flow's packets as are due and fit.
func (p *adaptive) addData(f *flowState, b *wire.Builder) bool {
	long := f.lengths.lengthen(f, b)
	w := p.frame.beginData(f, b, p.admissible(f))
	w.long = long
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
	if b.Empty() {
		p.turns.begin(b, b.Size()+len(w.raw), f.clock.bulk)
	}
	w.m.more = p.turns.more(b.Iface)
	yieldTo(&w.m, b.Iface, p.flows.Active())
	w.end()
	return true
}

// admissible returns how many queued packets rate control lets out now.
func (p *adaptive) admissible(f *flowState) int {
	n := f.windowAllows()
	if n == 0 {
		return 0
	}
	if p.now < f.source.baseMoved.Add(baseStall) {
		n = min(n, f.ledgerRoom())
	}
	return f.source.yield.allows(f, n)
}

// backlog returns the channel time of the bulk packets that are ready, up to a limit.
func (p *adaptive) backlog(iface mesh.Iface, limit time.Duration) (total time.Duration) {
	for _, f := range p.flows.Active() {
		if !f.clock.bulk || !f.route.leavesBy(iface) {
			continue
		}
		bytes, now := 0, f.now()
		for _, h := range f.held {
			if h.due <= now {
				bytes += packetOverhead + len(h.packet.Data)
			}
		}
		if n := p.admissible(f); n > 0 {
			bytes += n * (f.Queue.Bytes() / f.Queued())
		}
		if bytes > 0 {
			full := max(p.env.MTU, f.route.frameLimit-typicalHeader-frameSlack)
			frames := max(1, (bytes+full/2)/full)
			total += f.route.plan.Rate.Cost(typicalHeader+bytes/frames) * time.Duration(frames)
		}
		if total >= limit {
			break
		}
	}
	return total
}
