package soar

import (
	"slices"
	"time"

	"github.com/soarmesh/soarmesh/forwarder"
	"github.com/soarmesh/soarmesh/forwarder/internal/selector"
	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/ratecontrol"
)

const (
	// maxFlows bounds one protocol's flows at one node.
	maxFlows = 512
	// A source renews an idle flow long before the others forget it, and they forget
	// it long after its last packet has died: else a packet could arrive twice.
	flowRenewal = 20 * time.Second
	flowExpiry  = 60 * time.Second
	flowEvicted = 2 * maxCustody
)

// flow is one node's part in one stream of packets from a source to a destination.
type flow struct {
	id                  flowID
	source, destination mesh.NodeID
	boot                forwarder.BootTag
	selector            selector.ID
	status              forwarder.FlowStatus
	used                mesh.Time
	active              bool

	// A prompt flow is light enough to ignore turns. Its timers run on real time,
	// and the others' on quiet time; offset keeps the clock steady across a change.
	prompt bool
	offset time.Duration

	ledger ledger
	// held is sorted by seq. At the destination it holds what waits for a gap.
	held []*held
	// progress is how many packets the destination is known to be done with.
	progress seq

	route *route
	rank  rank
	// ceiling keeps the rank below that of a sender whose view differs.
	ceiling     rank
	ceilingEnds mesh.Time

	// The delay to a better node's ACK, from sending a packet and from hearing one.
	rtt, overheard ratecontrol.RTT
	// answered is when a better node was last heard.
	answered mesh.Time

	acks   acks
	report report
	// origin is set at the source, and sink at the destination.
	origin *origin
	sink   *sink
}

func (p *protocol) addFlow(id flowID, source, destination mesh.NodeID) *flow {
	if len(p.flows) >= maxFlows {
		if p.expireFlows(flowEvicted); len(p.flows) >= maxFlows {
			return nil
		}
	}
	f := &flow{id: id, source: source, destination: destination, used: p.now, rank: unranked - 1}
	f.status = forwarder.FlowStatus{Protocol: p.name, Source: source, Destination: destination, Role: forwarder.Relay}
	f.acks.due, f.report.due = mesh.Never, mesh.Never
	if destination == p.env.ID {
		f.sink, f.rank, f.status.Role = &sink{}, 0, forwarder.Destination
	}
	p.byID[id], p.flows = f, append(p.flows, f)
	return f
}

func (p *protocol) expireFlows(idle time.Duration) {
	p.flows = slices.DeleteFunc(p.flows, func(f *flow) bool {
		if f.active || p.now.Sub(f.used) < idle {
			return false
		}
		if f.origin != nil && p.byLane[f.origin.lane] == f {
			delete(p.byLane, f.origin.lane)
		}
		delete(p.byID, f.id)
		return true
	})
}

// wake puts a flow among those that timers and frames look at.
func (p *protocol) wake(f *flow) {
	f.used = p.now
	if !f.active {
		f.active, p.active = true, append(p.active, f)
	}
}

func (p *protocol) idle(f *flow) bool {
	// An ACK that no timer waits on may still ride on another frame for a while.
	const lingering = 100 * time.Millisecond
	unused := p.now.Sub(f.used)
	if unused > maxCustody {
		// The radio is gone, and nobody waits for these any more.
		f.acks.due, f.report.due = mesh.Never, mesh.Never
	}
	return len(f.held) == 0 && f.queued() == 0 && f.acks.due == mesh.Never && f.report.due == mesh.Never && unused > lingering
}

// clock returns the time that the flow's timers run on.
func (p *protocol) clock(f *flow) mesh.Time {
	if f.prompt || p.paper {
		return p.now.Add(f.offset)
	}
	return p.turns.quiet().Add(f.offset)
}

// realTime returns when the flow's clock will reach a later reading.
func (p *protocol) realTime(f *flow, reading mesh.Time) mesh.Time {
	if reading == mesh.Never {
		return mesh.Never
	}
	wait := reading.Sub(p.clock(f))
	if f.prompt || p.paper {
		return p.now.Add(wait)
	}
	return p.turns.after(wait)
}

func (p *protocol) setPrompt(f *flow, prompt bool) {
	if f.prompt != prompt {
		before := p.clock(f)
		f.prompt = prompt
		f.offset += before.Sub(p.clock(f))
	}
}

// finish closes the flow's packets before a number.
func (p *protocol) finish(f *flow, before seq) {
	if before <= f.ledger.base {
		return
	}
	n := 0
	for ; n < len(f.held) && f.held[n].seq < before; n++ {
		if h := f.held[n]; f.sink != nil && h.packet != nil {
			p.deliver(f, h.packet.Data)
		}
		p.release(f.held[n])
	}
	f.held = slices.Delete(f.held, 0, n)
	f.ledger.finish(before)
	f.progress = max(f.progress, before)
	if f.origin != nil {
		f.origin.baseMoved = p.now
	}
}

// Flows implements forwarder.Protocol.
func (p *protocol) Flows(mesh.Time) []forwarder.FlowStatus {
	all := make([]forwarder.FlowStatus, len(p.flows))
	for i, f := range p.flows {
		all[i] = f.status
		all[i].Queued = len(f.held) + f.queued()
		all[i].RTO = f.rtt.Timeout(0)
		if f.origin != nil {
			all[i].Window = f.origin.window.Size()
		}
	}
	return all
}
