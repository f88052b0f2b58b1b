package daemon

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/soarmesh/soarmesh/internal/control"
	"github.com/soarmesh/soarmesh/internal/node"
	"github.com/soarmesh/soarmesh/internal/survey"
	"github.com/soarmesh/soarmesh/internal/version"
	"github.com/soarmesh/soarmesh/mesh"
)

const progressEvery = 250 * time.Millisecond

// Survey tests the link to a neighbour. The node stops as soon as ctx ends.
func (d *daemon) Survey(ctx context.Context, r control.Request, progress func(control.Survey)) (*control.Survey, error) {
	s, err := d.snapshot(ctx, 0)
	if err != nil {
		return nil, err
	}
	to, err := resolve(s.graph, r.Node)
	if err != nil {
		return nil, err
	}
	state := control.Survey{To: s.node(to)}
	fail := func(err error) (*control.Survey, error) {
		if far, ok := errors.AsType[node.NotNeighborError](err); ok && len(far.Path) > 2 {
			err = fmt.Errorf("%w, such as %v, which is on the way", err, s.node(far.Path[1]))
		}
		return nil, fmt.Errorf("surveying %v: %w", state.To, err)
	}
	var plan survey.Plan
	var running *survey.Survey
	errLoop := d.loop.do(ctx, func(now mesh.Time) {
		duration := cmp.Or(time.Duration(r.DurationMS)*time.Millisecond, survey.DefaultDuration)
		if plan, err = d.loop.node.PlanSurvey(now, to, r.Interface, duration); err == nil {
			running, err = d.loop.node.StartSurvey(now, plan)
		}
	})
	if err = errors.Join(errLoop, err); err != nil {
		return fail(err)
	}
	defer func() { _ = d.loop.do(context.Background(), func(mesh.Time) { running.Stop() }) }()
	state.Interface = s.interfaceName(plan.Iface)
	for {
		errLoop := d.loop.do(ctx, func(now mesh.Time) {
			state.Progress = running.Progress(now)
			state.Report, err = running.Result()
		})
		if err = errors.Join(errLoop, err); err != nil {
			return fail(err)
		}
		if state.Report != nil {
			state.Report.Complete(d.describeRadio(plan.Iface))
			return &state, nil
		}
		if progress(state); !sleep(ctx, progressEvery) {
			return nil, ctx.Err()
		}
	}
}

// describeRadio leaves out the interface's name, which can hold its MAC address.
func (d *daemon) describeRadio(iface mesh.Iface) survey.Radio {
	device := d.keepers[iface].device
	radio := survey.Radio{Soard: version.String(), Module: device.Driver, Mode: survey.ModeMonitor, Channel: device.Channel}
	if device.Kind.Ordinary {
		radio.Mode = device.Kind.Name
	}
	return radio
}
