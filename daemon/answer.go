package daemon

import (
	"context"
	"fmt"
	"time"

	"github.com/soarmesh/soarmesh/daemon/internal/doctor"
	"github.com/soarmesh/soarmesh/internal/control"
)

const watchEvery = 2 * time.Second

// Answer serves one request, from any goroutine.
func (d *daemon) Answer(ctx context.Context, r control.Request) (reply control.Reply, err error) {
	var extra detail
	switch r.Command {
	case control.CommandReload:
		return reply, d.reload(ctx)
	case control.CommandTrace:
		reply.Trace, err = d.trace(ctx, r.Node, r.Count)
		return reply, err
	case control.CommandRoutes:
		extra = withPaths
	case control.CommandFlows, control.CommandGroups:
		extra = withFlows
	}
	s, err := d.snapshot(ctx, extra)
	if err != nil {
		return reply, err
	}
	switch r.Command {
	case control.CommandStatus:
		reply.Status = s.Status()
	case control.CommandNeighbors:
		reply.Neighbors = s.Neighbors()
	case control.CommandRoutes:
		reply.Routes = s.Routes()
	case control.CommandFlows:
		reply.Flows = s.Flows()
	case control.CommandGroups:
		reply.Multicast = s.Multicast()
	case control.CommandTopology:
		reply.Topology = control.NewTopology(s.graph, s.config.Mesh, d.id)
	case control.CommandDoctor:
		reply.Findings = doctor.Diagnose(s.Status(), s.Neighbors())
	default:
		err = fmt.Errorf("this soard has no command %q; use the soarctl that came with it", r.Command)
	}
	return reply, err
}

// watch logs each problem that the doctor would find, once, as it appears.
func (d *daemon) watch(ctx context.Context) {
	type problem struct{ check, subject string }
	known := map[problem]bool{}
	for {
		s, err := d.snapshot(ctx, 0)
		if err != nil {
			return
		}
		current := map[problem]bool{}
		for _, f := range s.Status().Problems {
			p := problem{f.Check, f.Subject}
			if current[p] = true; !known[p] && !doctor.Logged(f) {
				d.log.Warn(f.Detail, "check", f.Check, "subject", f.Subject, "cure", f.Cure)
			}
		}
		known = current
		if !sleep(ctx, watchEvery) {
			return
		}
	}
}
