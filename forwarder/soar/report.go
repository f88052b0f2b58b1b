package soar

import (
	"time"

	"github.com/soarmesh/soarmesh/forwarder"
	"github.com/soarmesh/soarmesh/forwarder/internal/hop"
	"github.com/soarmesh/soarmesh/mesh"
)

const (
	reportTries = 7
	// The next hop may sit out a whole turn before it passes a report on.
	reportSteps = 6
)

type reportState uint8

const (
	// A travelling report is repeated until the next hop is heard to pass it on.
	travelling reportState = iota
	// An echo only has to be heard by the previous hop.
	echoing
	// A gathering report waits at the destination for more packets.
	gathering
)

// report is the end-to-end ACK, on its way to the source along the ETX path.
type report struct {
	f *flowState
	// rideSteps is how long a new report waits for another frame to take it along.
	rideSteps int

	state reportState
	// last is the total that was last sent.
	total, last uint32
	// due is when it gets a frame of its own, on the flow's clock.
	due   mesh.Time
	tries int
	to    mesh.NodeID
}

// carry starts a total on its way.
func (r *report) carry(total uint32) {
	f := r.f
	r.due = min(r.due, f.now().Add(time.Duration(r.rideSteps)*r.step()))
	r.state, r.total, r.tries, r.to = travelling, max(r.total, total), 0, 0
	f.node.flows.Wake(f.node.now, f)
}

// gather holds a total back for a time, or until it has grown by enough packets.
func (r *report) gather(total, enough uint32, wait time.Duration) {
	if r.state != gathering {
		r.state, r.due, r.tries = gathering, r.f.now().Add(wait), 0
	}
	r.total = total
	if total-r.last >= enough {
		r.due = r.f.now()
	}
}

func (r *report) step() time.Duration {
	to, w := r.nextHop()
	return r.f.timers.step(w.Rate, r.f.node.env.MTU, r.f.node.turnaround(w.Iface, to))
}

// nextHop returns the next node toward the source, or this one if there is none.
func (r *report) nextHop() (mesh.NodeID, hop.Way) {
	n := r.f.node
	if v := n.routes.etx.To(r.f.Source); hop.HasRoute(v) && r.state != echoing {
		next := v.Graph.Node(v.Route().Candidates[0].Node).ID
		return next, n.routes.wayTo(next, v.Route().Iface)
	}
	return n.env.ID, n.routes.wayTo(r.to, 0)
}

func (r *report) take(from *forwarder.Heard, m *message) {
	if !m.has(hasReport) {
		return
	}
	f := r.f
	if from.Sender == r.to || m.rank > f.rank {
		r.passed(m.total)
	}
	if f.source != nil {
		f.source.window.Acknowledged(f.node.now, m.total)
	}
	if f.sink != nil || m.reportTo != f.node.tag || m.total <= r.total && r.due != mesh.Never {
		return
	}
	echo := f.source != nil || m.total <= r.total
	r.carry(m.total)
	if echo {
		r.state, r.to = echoing, from.Sender
	}
}

// passed ends the repeats if a node nearer the source knows as much as the report says.
func (r *report) passed(total uint32) {
	if r.state == travelling && total >= r.total {
		r.due = mesh.Never
	}
}

// isNew reports whether the report has yet to be sent, and may go with any frame.
func (r *report) isNew() bool { return r.due != mesh.Never && r.tries == 0 && r.state != gathering }

// dueRate returns the rate for a frame of the report's own, or zero if none is due.
func (r *report) dueRate(iface mesh.Iface) mesh.Rate {
	if r.due <= r.f.now() {
		if _, w := r.nextHop(); w.Iface == iface {
			return w.Rate
		}
	}
	return 0
}

// addTo puts the report in a message if it is new or due.
func (r *report) addTo(m *message, iface mesh.Iface) {
	if r.isNew() || r.due <= r.f.now() {
		if to, w := r.nextHop(); w.Iface == iface {
			m.flags, m.reportTo, m.total = m.flags|hasReport, to.Tag(), r.total
		}
	}
}

// sent notes that a frame carries the report.
func (r *report) sent() {
	if r.state == gathering {
		r.state = travelling
	}
	env := r.f.node.env
	to, w := r.nextHop()
	r.to, r.last, r.due = to, r.total, mesh.Never
	r.tries++
	if r.to != env.ID && r.tries < reportTries {
		step := r.step()
		r.due = r.f.now().Add(grow(reportSteps*step, r.tries-1) + r.f.node.turnaround(w.Iface, to) + jitter(env, step))
	}
}
