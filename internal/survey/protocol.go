// Package survey tests the radio link to a neighbour, and the drivers at its ends.
//
// The near node sends trains of trials, and after each asks the far node what it heard.
// Only the near node's operator starts a survey. The far node never sends but to answer.
package survey

import (
	"errors"
	"time"

	"github.com/soarmesh/soarmesh/forwarder"
	"github.com/soarmesh/soarmesh/internal/pacing"
	"github.com/soarmesh/soarmesh/internal/receipt"
	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/ratecontrol"
	"github.com/soarmesh/soarmesh/wire"
)

// Node is what a survey needs of its node.
type Node interface {
	// Rates returns an interface's, or none for a cable.
	Rates(mesh.Iface) []mesh.Rate
	// AirRate returns the rate that the driver is known to use when asked for one.
	AirRate(mesh.Iface, mesh.Rate) mesh.Rate
	InCard(mesh.Iface) int
	// Card is nil for an ideal driver, whose echo is the report that a frame was sent.
	Card(mesh.Iface) *pacing.Card
	Receipts(mesh.Iface) *receipt.Book
	// Traffic returns the airtime so far of the packets that the node sent, and of all that it heard.
	Traffic() time.Duration
}

// ErrRunning refuses a second survey.
var ErrRunning = errors.New("another survey is running on this node; wait for it to end")

// Protocol is one node's part in surveys, at either end. It takes turns with the
// forwarding protocols for the card, but carries no packets.
type Protocol struct {
	env     *forwarder.Env
	node    Node
	witness witness
	// survey is the one that this node is running, if any.
	survey *Survey
}

// New returns a Protocol that only answers, until Start.
func New(env *forwarder.Env, node Node) *Protocol {
	return &Protocol{env: env, node: node, witness: witness{node: node}}
}

// Start begins a survey, which runs until it is done or stopped.
func (p *Protocol) Start(now mesh.Time, plan Plan) (*Survey, error) {
	if p.running() {
		return nil, ErrRunning
	}
	p.survey = newSurvey(now, p.node, plan, trainID(p.env.Rand.Uint32()))
	return p.survey, nil
}

func (p *Protocol) running() bool {
	if p.survey != nil && p.survey.phase == ended {
		p.survey = nil
	}
	return p.survey != nil
}

// Send is never called, since no operator can choose this protocol.
func (p *Protocol) Send(_ mesh.Time, _ mesh.NodeID, packet *ratecontrol.Packet) {
	p.env.Pool.Free(packet)
}

// ReceiveTrial takes a frame for which TrialRate holds, as the driver reported it.
func (p *Protocol) ReceiveTrial(now mesh.Time, from mesh.NodeID, rx wire.Reception, body []byte) {
	_, first, _, _ := wire.NextMessage(body)
	if m, err := parse(first); err == nil && m.to == p.env.ID {
		p.witness.note(now, from, rx, m)
	}
}

// Receive takes queries and answers.
func (p *Protocol) Receive(now mesh.Time, from *forwarder.Heard, b []byte) error {
	m, err := parse(b)
	switch {
	case err != nil || m.to != p.env.ID:
	case m.kind == kindQuery:
		err = p.witness.asked(now, from, m.train)
	case m.kind == kindAnswer && p.running():
		p.survey.answered(now, from, m)
	}
	return err
}

// Fill sends an answer, a trial or a query.
func (p *Protocol) Fill(now mesh.Time, b *wire.Builder) {
	if p.witness.fill(now, b); b.Empty() && p.running() {
		p.survey.fill(now, b)
	}
}

// Piggyback adds nothing.
func (*Protocol) Piggyback(mesh.Time, *wire.Builder) {}

// Sent times the echo of an ideal driver.
func (p *Protocol) Sent(now mesh.Time, frame forwarder.SentFrame) {
	if p.running() && frame.Iface == p.survey.plan.Iface && p.node.Card(frame.Iface) == nil {
		p.survey.echoes.take(frame.Counter, now)
	}
}

// Advance runs the timers.
func (p *Protocol) Advance(now mesh.Time) {
	if p.running() {
		p.survey.advance(now)
	}
}

// Deadline returns when there is next something to do.
func (p *Protocol) Deadline(now mesh.Time) mesh.Time {
	deadline := p.witness.deadline(now)
	if p.running() {
		deadline = min(deadline, p.survey.deadline(now))
	}
	return deadline
}

// Flows returns none.
func (*Protocol) Flows(mesh.Time) []forwarder.FlowStatus { return nil }

// slowest returns the rate of queries and answers.
func slowest(rates []mesh.Rate) (slow mesh.Rate) {
	for _, r := range rates {
		if slow == 0 || r.Mbps() < slow.Mbps() {
			slow = r
		}
	}
	return slow
}
