package soar

import (
	"slices"
	"time"

	"github.com/soarmesh/soarmesh/forwarder"
	"github.com/soarmesh/soarmesh/forwarder/internal/selector"
	"github.com/soarmesh/soarmesh/internal/flow"
	"github.com/soarmesh/soarmesh/mesh"
)

// flowState is one node's part in one flow.
type flowState struct {
	flow.Flow
	node *node

	selector selector.ID
	route    *route
	// gotThrough is when the last packet was sent that was acknowledged at the route's own rate.
	gotThrough mesh.Time
	rank       rank
	// ceiling keeps the rank below that of a sender whose view differs.
	ceiling     rank
	ceilingEnds mesh.Time

	ledger ledger
	// held is sorted by seq, and empty at the destination.
	held    []*held
	clock   clock
	timers  timers
	acks    acks
	answers answers
	wave    wave
	heir    heir
	choice  choice
	unicast unicast
	// nextAnswered is the earliest of the held packets' answered.
	nextAnswered mesh.Time
	report       report
	lengths      lengths
	// source is set at the source, and sink at the destination.
	source *source
	sink   *sink
}

func newFlow(n *node, shared flow.Flow) *flowState {
	f := &flowState{Flow: shared, node: n, selector: n.chosenSelector(), rank: unranked - 1, answers: answers{due: mesh.Never}}
	f.wave.front, f.nextAnswered = unranked, mesh.Never
	f.timers, f.acks, f.report = timers{f: f}, acks{f: f, due: mesh.Never}, report{f: f, due: mesh.Never}
	switch f.Status.Role {
	case forwarder.Source:
		f.Queue.Target, f.source = queueTarget, &source{}
	case forwarder.Destination:
		f.rank, f.sink = 0, &sink{f: f}
	}
	return f
}

// now reads the clock that the flow's timers run on.
func (f *flowState) now() mesh.Time { return f.clock.read(f.node.now) }

// nextTimer returns the real time at which one next runs out, and whether one has.
func (f *flowState) nextTimer() (next mesh.Time, due bool) {
	now, next := f.now(), mesh.Never
	consider := func(timer mesh.Time) { next, due = flow.Sooner(now, next, timer), due || timer <= now }
	consider(f.acks.due)
	consider(f.report.due)
	for _, h := range f.held {
		consider(h.due)
	}
	return f.clock.realTime(f.node.now, next), due
}

// currentRoute brings the route and the rank up to date.
func (f *flowState) currentRoute() *route {
	if routes := &f.node.routes; !routes.isCurrent(f.node.now, f.route) {
		f.route, f.choice = routes.build(f.selector, f.Source, f.Destination), choice{}
	}
	r := f.route.rank
	if f.node.now < f.ceilingEnds {
		r = min(r, f.ceiling)
	}
	if r < f.rank {
		for _, h := range f.held {
			f.ledger.improve(h.seq, r)
		}
	}
	f.rank = r
	return f.route
}

// turnaround returns that of the flow's main candidate. The route must exist.
func (f *flowState) turnaround() time.Duration {
	return f.node.turnaround(f.route.plan.Iface, f.route.others[f.route.main].id)
}

func (f *flowState) useSelector(id selector.ID) {
	if f.selector != id {
		f.selector, f.route = id, nil
	}
}

// lowerRank makes this node rank below a sender that has listed it.
func (f *flowState) lowerRank(to rank) {
	const lasts = time.Second
	f.ceiling, f.ceilingEnds = to, f.node.now.Add(lasts)
	f.currentRoute()
}

// finish closes the packets before a number.
func (f *flowState) finish(before seq) {
	if before <= f.ledger.base {
		return
	}
	n := 0
	for ; n < len(f.held) && f.held[n].seq < before; n++ {
		f.release(f.held[n])
	}
	f.held = slices.Delete(f.held, 0, n)
	f.ledger.finish(before)
	f.unicast.prune(f)
}

// sweep drops what has waited too long, and reports whether the flow has work left.
func (f *flowState) sweep() (busy bool) {
	// An ACK that no timer waits on may still ride on another frame for a while.
	const lingering = 100 * time.Millisecond
	f.dropIf(func(h *held) bool { return f.node.now > h.expires })
	f.unicast.prune(f)
	if f.Queued() > 0 && !f.currentRoute().exists() {
		f.Clear()
	}
	unused := f.node.now.Sub(f.Used)
	if unused > maxHeld {
		// The radio is gone, and nobody waits for these any more.
		f.acks.due, f.report.due, f.answers.due = mesh.Never, mesh.Never, mesh.Never
	}
	return len(f.held)+len(f.unicast.copies)+f.Waiting() > 0 || min(f.acks.due, f.report.due, f.answers.due) != mesh.Never || unused <= lingering
}
