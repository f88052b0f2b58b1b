package soar

import (
	"cmp"
	"slices"
	"time"

	"github.com/soarmesh/soarmesh/forwarder"
	"github.com/soarmesh/soarmesh/forwarder/candidates"
	"github.com/soarmesh/soarmesh/forwarder/internal/selector"
	"github.com/soarmesh/soarmesh/internal/flow"
	"github.com/soarmesh/soarmesh/linkstate"
	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/ratecontrol"
	"github.com/soarmesh/soarmesh/wire"
)

// The constants of the paper's section 3.
const (
	paperDelta       = 45 * time.Millisecond
	paperAckTimer    = 30 * time.Millisecond
	paperK           = 10
	paperP           = 2
	paperInitialRTO  = 30 * time.Millisecond
	paperRetries     = 3
	paperReportK     = 20
	paperReportTimer = 100 * time.Millisecond
)

// paper is the policy of soar-paper: fixed timers, one packet a frame, and delivery
// in any order.
type paper struct{ node }

func newPaper(v variant, env *forwarder.Env) forwarder.Protocol {
	p := &paper{}
	p.init(v, env, forwarder.NewTables(env, selector.ETX.Selector(), paperOptions), p, func(f *flowState) {
		f.acks.once = true
		if f.source != nil {
			f.source.window = &ratecontrol.IntervalWindow{}
		}
	})
	return p
}

// paperOptions keeps to each link's surest rates. The paper has one rate, and its
// three retries are too few at the lossy ones that cost least airtime.
func paperOptions(g *linkstate.Graph) candidates.Options {
	const nearlyBest = 0.9
	return candidates.Options{Weight: forwarder.AirtimeWeight, Usable: func(l linkstate.Link) bool {
		return l.Delivery >= nearlyBest*g.BestDelivery(l.From, l.To)
	}}
}

func (*paper) choose(v *forwarder.View, _ selector.ID, source linkstate.Index) (*forwarder.View, candidates.Route) {
	return v, candidates.NearPath(v.Graph, v.Table, source, v.Self, paperOptions(v.Graph))
}

func (*paper) retries(float64) int { return paperRetries }

// Send implements forwarder.Protocol.
func (p *paper) Send(_ mesh.Time, to mesh.NodeID, packet *ratecontrol.Packet) {
	p.enqueue(flow.Lane{To: to}, packet)
}

// Receive implements forwarder.Protocol. Even the destination ignores a packet that
// does not list it.
func (p *paper) Receive(_ mesh.Time, from *forwarder.Heard, raw []byte) error {
	var m message
	if err := m.parse(raw); err != nil {
		return err
	}
	position := m.list.Position(p.tag)
	f, err := p.flowOf(&m, position >= 0)
	if f == nil {
		return err
	}
	f.takeAck(from.Sender, &m)
	f.report.take(from, &m)
	if position < 0 {
		return nil
	}
	got, err := f.takePackets(from, &m, position)
	if got.sender == nil {
		return err
	}
	for _, h := range got.held {
		h.due = f.now().Add(time.Duration(position) * paperDelta)
	}
	if f.sink != nil && got.fresh > 0 {
		f.report.gather(uint32(f.Status.Received), paperReportK, paperReportTimer)
	}
	f.acks.count(got)
	if f.acks.news >= paperK {
		f.acks.owe(got, 0)
	} else {
		f.acks.owe(got, paperAckTimer)
	}
	return err
}

// Fill implements forwarder.Protocol.
func (p *paper) Fill(_ mesh.Time, b *wire.Builder) {
	for _, begin := range [2]func(*flowState, *wire.Builder) bool{p.beginData, p.beginAck} {
		for _, f := range p.flows.Active() {
			if begin(f, b) {
				p.flows.Served(f)
				return
			}
		}
	}
}

func (p *paper) beginData(f *flowState, b *wire.Builder) bool {
	if f.firstDue() == nil && f.windowAllows() == 0 || !f.currentRoute().leavesBy(b.Iface) {
		return false
	}
	b.Rate = f.route.plan.Rate
	w := p.frame.beginData(f, b, f.windowAllows())
	h := w.next()
	if h != nil {
		w.add(h)
		w.end()
	}
	return h != nil
}

func (p *paper) beginAck(f *flowState, b *wire.Builder) bool {
	b.Rate = f.report.dueRate(b.Iface)
	if !p.dataIsNear(f) {
		b.Rate = cmp.Or(b.Rate, f.acks.dueRate(b.Iface))
	}
	return b.Rate != 0 && p.frame.addAck(f, b)
}

// dataIsNear spares an ACK its own frame when a packet of the same flow will be
// among the next P to go.
func (p *paper) dataIsNear(f *flowState) bool {
	return f.firstDue() != nil && f.currentRoute().exists() && slices.Index(p.flows.Active(), f) < paperP
}

// Piggyback implements forwarder.Protocol.
func (p *paper) Piggyback(_ mesh.Time, b *wire.Builder) {
	p.frame.end(b, p.flows.Active(), func(f *flowState) bool { return f.acks.news > 0 })
}

// Sent implements forwarder.Protocol.
func (p *paper) Sent(_ mesh.Time, frame forwarder.SentFrame) {
	p.leftCard(frame, func(f *flowState, h *held) {
		h.due = f.now().Add(grow(f.timers.sent.Timeout(paperInitialRTO), h.tries-1))
	})
}

// Deadline implements forwarder.Protocol.
func (p *paper) Deadline(now mesh.Time) mesh.Time {
	deadline, _ := p.deadline(now)
	return deadline
}
