package soar

import (
	"cmp"
	"time"

	"github.com/soarmesh/soarmesh/forwarder"
	"github.com/soarmesh/soarmesh/forwarder/candidates"
	"github.com/soarmesh/soarmesh/forwarder/internal/hop"
	"github.com/soarmesh/soarmesh/forwarder/internal/selector"
	"github.com/soarmesh/soarmesh/internal/fading"
	"github.com/soarmesh/soarmesh/internal/flow"
	"github.com/soarmesh/soarmesh/internal/receipt"
	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/ratecontrol"
)

const (
	maxFlows = 512
	// One frame stuck behind a fault must not slow every timer.
	maxWaited = 50 * time.Millisecond
)

// node is what one protocol's flows share at one node. Each policy embeds it.
type node struct {
	variant
	env *forwarder.Env
	tag mesh.Tag
	now mesh.Time

	flows  *flow.Table[*flowState]
	routes routes
	frame  framer
	// waited is how long frames wait for the channel.
	waited ratecontrol.RTT
	models [mesh.MaxIfaces]fading.Model
	// Reusing these keeps the relay path from allocating.
	spare, taken []*held
}

// init takes the policy's rule for lists, and its settings for each new flow.
func (n *node) init(v variant, env *forwarder.Env, etx *forwarder.Tables, lists listRule, setUp func(*flowState)) {
	*n = node{variant: v, env: env, tag: env.ID.Tag(), routes: newRoutes(env, etx, lists), frame: framer{kind: v.message}}
	n.flows = flow.NewTable(env, flow.Options[*flowState]{
		Protocol: v.name, Limit: maxFlows, Lifetime: 2 * maxHeld, Joins: true,
		Sweep: func(_ mesh.Time, f *flowState) bool { return f.sweep() },
		New: func(shared flow.Flow) *flowState {
			f := newFlow(n, shared)
			setUp(f)
			return f
		},
	})
}

// Advance implements forwarder.Protocol.
func (n *node) Advance(now mesh.Time) {
	n.now = now
	n.flows.Advance(now)
}

// deadline returns the flows' next timer, and whether any has something to send already.
func (n *node) deadline(now mesh.Time) (deadline mesh.Time, waiting bool) {
	deadline = mesh.Never // A sweep can wait until something else wakes the node.
	for _, f := range n.flows.Active() {
		next, due := f.nextTimer()
		deadline, waiting = flow.Sooner(now, deadline, next, f.WaitingSince().Add(f.MaxWait)), waiting || due
		if f.Queued() > 0 {
			deadline, waiting = flow.Sooner(now, deadline, f.source.window.Reopens()), true
		}
	}
	return deadline, waiting
}

// leftCard starts the RTO of each packet in a frame.
func (n *node) leftCard(frame forwarder.SentFrame, startRTO func(*flowState, *held)) {
	n.waited.Sample(min(frame.Waited, maxWaited))
	for _, f := range n.flows.Active() {
		for _, h := range f.held {
			if h.inCard && h.frame == hop.Sent(frame) {
				h.inCard, h.since, h.sinceClock = false, n.now, f.now()
				startRTO(f, h)
			}
		}
	}
}

// turnaround returns a neighbour's, as measured on an interface.
func (n *node) turnaround(iface mesh.Iface, id mesh.NodeID) time.Duration {
	return receipt.Of(n.env, iface).Turnaround(id)
}

// jitter keeps nodes that heard the same frame from answering in the same slot.
func jitter(env *forwarder.Env, limit time.Duration) time.Duration {
	return time.Duration(env.Rand.Int64N(int64(limit) + 1))
}

func (n *node) chosenSelector() selector.ID {
	return selector.Named(cmp.Or(n.selector, n.env.Selector))
}

// Plan implements forwarder.Planner.
func (n *node) Plan(destination mesh.NodeID) candidates.Route {
	return n.routes.plan(n.chosenSelector(), destination)
}

// Flows implements forwarder.Protocol.
func (n *node) Flows(mesh.Time) []forwarder.FlowStatus {
	return n.flows.Describe(func(f *flowState, status *forwarder.FlowStatus) {
		status.Queued += len(f.held)
		status.RTO = f.timers.sent.Timeout(0)
		if f.source != nil {
			status.Window = f.source.window.Size()
		}
	})
}
