package soar

import (
	"time"

	"github.com/soarmesh/soarmesh/forwarder"
	"github.com/soarmesh/soarmesh/mesh"
)

const (
	// soar's destination reports after this many packets, fewer than any window.
	reportEvery = 8
	reportTries = 7
	// The next hop may sit out a whole turn before it passes a report on.
	reportSteps = 6
)

// report is the end-to-end ACK, on its way to the source along the ETX path. Each
// hop repeats it until it hears the next pass it on.
type report struct {
	total uint32
	// due is when it gets a frame of its own, on the flow's clock.
	due   mesh.Time
	tries int
	// echo is set when it only has to be heard by the previous hop.
	echo bool
	// gathering is set while the paper's destination waits for more packets.
	gathering bool
	to        mesh.NodeID
}

// reportProgress runs at the destination whenever it is done with more packets.
func (p *protocol) reportProgress(f *flow) {
	r, s := &f.report, f.sink
	if p.paper {
		if !r.gathering {
			*r = report{gathering: true, due: p.clock(f).Add(paperReportTimer)}
		}
		if r.total = uint32(f.status.Received); r.total-uint32(s.reported) >= paperReportK {
			r.due = p.clock(f)
		}
		return
	}
	f.progress = f.ledger.base + seq(len(f.held))
	if f.progress-s.reported >= reportEvery || f.ledger.base-s.reportedBase >= ledgerSize/4 {
		s.reported, s.reportedBase = f.progress, f.ledger.base
		p.carryReport(f, uint32(f.progress), false)
	}
}

func (p *protocol) carryReport(f *flow, total uint32, echo bool) {
	r := &f.report
	due := p.clock(f)
	if !p.paper {
		// Another frame is likely to take it along.
		due = due.Add(p.reportStep(f))
	}
	*r = report{total: max(r.total, total), due: min(r.due, due), echo: echo}
	p.wake(f)
}

func (p *protocol) reportStep(f *flow) time.Duration {
	_, w := p.reportWay(f)
	return p.step(f, w.rate, p.env.MTU)
}

// reportWay returns the next hop toward the source, or this node if there is none.
func (p *protocol) reportWay(f *flow) (mesh.NodeID, way) {
	if v := p.routes.etx.To(f.source); v != nil && len(v.Route().Candidates) > 0 && !f.report.echo {
		next := v.Graph.Node(v.Route().Candidates[0].Node).ID
		return next, p.wayTo(v.Graph, next, v.Route().Iface)
	}
	return p.env.ID, p.wayTo(p.env.Links.Graph(), f.report.to, 0)
}

func (p *protocol) takeReport(f *flow, from *forwarder.Heard, m *message) {
	r := &f.report
	if r.due != mesh.Never && !r.echo && !r.gathering {
		passedOn := m.has(hasReport) && m.total >= r.total && (from.Sender == r.to || m.rank > f.rank)
		arrived := from.Sender == f.source && !p.paper && uint32(m.base)+uint32(m.ahead) >= r.total
		if passedOn || arrived {
			r.due = mesh.Never
		}
	}
	if !m.has(hasReport) || f.sink != nil {
		return
	}
	if f.origin != nil {
		f.origin.window.Acknowledged(p.now, m.total)
	}
	if m.reportTo != p.tag || m.total <= r.total && r.due != mesh.Never {
		return
	}
	echo := f.origin != nil || m.total <= r.total
	if p.carryReport(f, m.total, echo); echo {
		r.to = from.Sender
	}
}

// addReport puts the report in a message if it is new, or its repeat is due.
func (p *protocol) addReport(f *flow, m *message, iface mesh.Iface) bool {
	r := &f.report
	if r.due == mesh.Never || (r.tries > 0 || r.gathering) && r.due > p.clock(f) {
		return false
	}
	to, w := p.reportWay(f)
	if w.iface != iface {
		return false
	}
	m.flags |= hasReport
	m.reportTo, m.total = to.Tag(), r.total
	return true
}

// reported notes that a frame carries the report.
func (p *protocol) reported(f *flow) {
	r := &f.report
	if r.gathering {
		r.gathering, f.sink.reported = false, seq(r.total)
	}
	r.to, _ = p.reportWay(f)
	if r.tries++; r.to == p.env.ID || r.tries == reportTries {
		r.due = mesh.Never
		return
	}
	step := p.reportStep(f)
	r.due = p.clock(f).Add(grow(reportSteps*step, r.tries-1) + p.jitter(step))
}
