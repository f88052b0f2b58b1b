package soar

import (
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
)

const (
	windowHorizon   = 200 * time.Millisecond
	windowIncrement = 16
	windowLimit     = 224
	waveLimit       = windowLimit / 2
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
			f.source.window = &ratecontrol.FlightWindow{Horizon: 200 * time.Millisecond, Increment: windowIncrement, Limit: windowLimit}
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
	turn := p.turns.heard(from, &m, p.flows.Find(m.flow))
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
	p.followTurn(f, from, &m, turn)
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
			p.answerTurn(f, from, got, turn, len(m.packets))
		}
		f.acks.owe(got, f.acks.delay(got))
	}
	return err
}

// followTurn takes what any message of a flow says of its sender's turn.
func (p *adaptive) followTurn(f *flowState, from *forwarder.Heard, m *message, turn heardTurn) {
	if from.Sender == f.unicast.to && m.holder == p.tag {
		f.unicast.granted = 0
	}
	switch {
	case m.rank >= f.rank:
		if u := f.acks.find(from.Sender); turn.heralded && u != nil && u.list.Position(p.tag) == u.main {
			f.answers.herald(p.now, u, turn.until)
		}
	case turn.on || turn.heralded:
		f.wave.heard(f, from.Sender, m.rank, turn.until)
	case f.mayMend():
		// Its heir is waiting, so this node need not stand back.
		c := p.turns.channel(from.Iface)
		c.resume, c.stoodBack = min(c.resume, p.now), 0
	}
}

// answerTurn takes a bulk flow's packets, of a size, that list this node.
func (p *adaptive) answerTurn(f *flowState, from *forwarder.Heard, got arrival, turn heardTurn, size int) {
	book, c := receipt.Of(p.env, from.Iface), p.turns.channel(from.Iface)
	book.Owe(from.Sender)
	// A few bytes only ride on another flow's turn, unless they end one of their own.
	if !turn.on || size <= fewBytes && f.answers.until <= p.now.Add(-got.step) {
		return
	}
	if f.inherit(got, c.slot); f.sink != nil {
		c.endsHere = from.Sender.Tag()
	}
	if f.heir.scattered && !got.sender.fades {
		return // Answers from the whole list would only collide, so ACKs wait for the floor.
	}
	f.answers.heard(p.now, from, got, turn.until)
	if got.position > 0 {
		f.expectAnswers(from, got, turn.until)
	}
}

// volunteers reports whether a relay of the flow takes packets that do not list it.
// Links too weak to be advertised still carry one now and then, and carry it far.
func volunteers(f *flowState, m *message) bool {
	return m.has(hasData) && f.selector != selector.ETX && f.route != nil && f.currentRoute().exists() && f.rank < m.dataRank
}

// takeAck also uses an ACK as a report, and as word of what its sender lacks.
func (p *adaptive) takeAck(f *flowState, from *forwarder.Heard, m *message) {
	latest := f.takeAck(from.Sender, m)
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
		f.timers.answered, f.choice.until = p.now, 0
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
	p.checkStalls()
	for _, f := range p.flows.Active() {
		f.advanceAnswered(now)
		f.unicast.recall(f)
		if f.Expected() > f.ledger.base { // A gap has been given up.
			f.sink.skipTo(f.Expected())
			p.delivered(f)
		}
	}
}

// Deadline implements forwarder.Protocol.
func (p *adaptive) Deadline(now mesh.Time) mesh.Time {
	deadline, waiting := p.deadline(now)
	for _, f := range p.flows.Active() {
		deadline = flow.Sooner(now, deadline, f.answers.due, f.nextAnswered, f.unicast.granted, f.unicast.check)
		if f.Queued() > 0 {
			deadline = flow.Sooner(now, deadline, f.source.yield.opens(f), f.source.baseMoved.Add(baseStall))
		}
		for i := 0; waiting && f.clock.bulk && i < p.turns.used; i++ {
			c := &p.turns.channels[i]
			deadline = flow.Sooner(now, deadline, f.wave.passes(f), c.opens(&f.heir), c.opens(nil), c.own.until)
		}
	}
	for i := range p.turns.used {
		deadline = flow.Sooner(now, deadline, p.turns.channels[i].stalls())
	}
	return deadline
}

// Sent implements forwarder.Protocol.
func (p *adaptive) Sent(_ mesh.Time, frame forwarder.SentFrame) {
	p.turns.leftCard(frame)
	p.leftCard(frame, func(f *flowState, h *held) {
		if f.timers.startRTO(h); h.unicast {
			f.unicast.judge(f, h, frame)
		}
	})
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
	if f.clock.bulk && f.route.exists() && f.route.hasMain && f.Queue.Bytes() > fewBytes {
		n = p.waveAllows(f, n)
	}
	return f.source.yield.allows(f, n)
}

// waveAllows returns how many of the packets wanted a source may add to its present wave,
// or begin the next with. Each wave costs its handovers, so it waits until it can send as
// many as are under way. It keeps to half the widest window, so that two can be.
func (p *adaptive) waveAllows(f *flowState, wanted int) int {
	w := &f.wave
	if f.route.ahead(f.route.view.Self).hops == 0 {
		return wanted
	}
	if p.inTurn(f) && !w.mending {
		return max(0, min(wanted, waveLimit-int(f.Next-w.first)))
	}
	if p.turns.mine(f.route.plan.Iface) && !w.mending {
		return min(wanted, waveLimit)
	}
	flying, window := int(f.Next-min(f.Next, f.ledger.progress)), f.source.window
	enough := min(flying, int(turnLength/forwarder.FrameCost(f.lastRate())), waveLimit*2/3)
	if p.now < w.passes(f) || wanted < enough && flying < window.Size() && p.now < window.Reopens() {
		return 0
	}
	return min(wanted, waveLimit)
}
