package daemon

import (
	"context"

	"github.com/soarmesh/soarmesh/daemon/internal/monitor"
	"github.com/soarmesh/soarmesh/mesh"
)

func (d *daemon) serveMonitor(ctx context.Context) {
	want := d.config.Load().Monitor
	d.log.Info("serving the status page and /metrics", "url", "http://"+want.Listen.String()+"/")
	monitor.Serve(ctx, d.monitor, want.Hosts, d.report)
}

func (d *daemon) report(ctx context.Context, toward mesh.NodeID) (*monitor.Report, error) {
	s, err := d.snapshot(ctx, withFlows)
	if err == nil && toward != 0 {
		err = d.loop.do(ctx, func(mesh.Time) {
			if path, ok := d.loop.node.PathTo(toward); ok {
				s.paths = append(s.paths, path)
			}
		})
	}
	if err != nil {
		return nil, err
	}
	r := &monitor.Report{Status: s.Status(), Neighbors: s.Neighbors(), Flows: s.Flows(), Multicast: s.Multicast(), Graph: s.graph}
	if routes := s.Routes(); len(routes) > 0 {
		r.Route = &routes[0]
	}
	return r, nil
}
