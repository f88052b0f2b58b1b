package sim

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"time"
)

// The defaults and the limit of a Scenario.
const (
	DefaultWarmUp   = 60 * time.Second
	DefaultDuration = 30 * time.Second
	MaxDuration     = time.Hour
	// leadIn is the end of the warm-up, in which the flows run already.
	leadIn = 2 * time.Second
)

// Failure takes a node away for a time.
type Failure struct {
	Node Index
	// At counts from the end of the warm-up. With no For the node never returns.
	At, For time.Duration
	// Silent leaves it running, out of everyone's range. Otherwise it is killed.
	Silent bool
}

// Scenario is one whole run.
type Scenario struct {
	Config
	Flows []Flow
	// WarmUp lets link state settle, and is not measured.
	WarmUp, Duration time.Duration
	// BestLoad searches for the load that gives the UDP flows that have none the most goodput.
	BestLoad bool
	Failures []Failure
	// Speed moves every node, in metres a second, from the end of the warm-up.
	Speed float64
	// Pcap gets every radio frame of the run, the warm-up's too.
	Pcap io.Writer
}

// Check returns the error that Run would begin with.
func (sc Scenario) Check() error {
	s, err := sc.start()
	if err == nil {
		s.Close()
	}
	return err
}

// start fills in the defaults, and sets everything up at time zero.
func (sc *Scenario) start() (*Sim, error) {
	sc.WarmUp, sc.Duration = cmp.Or(sc.WarmUp, DefaultWarmUp), cmp.Or(sc.Duration, DefaultDuration)
	if min(sc.WarmUp, sc.Duration) < 0 || max(sc.WarmUp, sc.Duration) > MaxDuration {
		return nil, fmt.Errorf("the warm-up and the duration must each lie between 0 and %v", MaxDuration)
	}
	s, err := New(sc.Config)
	if err != nil {
		return nil, err
	}
	for _, flow := range sc.Flows {
		flow.Delay += sc.WarmUp - min(leadIn, sc.WarmUp/2)
		_, err := s.AddFlow(flow)
		s.fail(err)
	}
	if sc.Speed > 0 {
		s.fail(s.Wander(sc.Speed, sc.WarmUp))
	}
	for _, failure := range sc.Failures {
		s.plan(failure, sc.WarmUp)
	}
	if s.err != nil {
		s.Close()
		return nil, s.err
	}
	return s, nil
}

// Run simulates a scenario.
func Run(ctx context.Context, sc Scenario) (Result, error) {
	if sc.BestLoad {
		return runAtBestLoad(ctx, sc)
	}
	s, err := sc.start()
	if err != nil {
		return Result{}, err
	}
	defer s.Close()
	var capture *Capture
	if sc.Pcap != nil {
		capture = s.Capture(sc.Pcap)
	}
	if err := s.runUnlessDone(ctx, sc.WarmUp); err != nil {
		return Result{}, err
	}
	s.Measure()
	if err := s.runUnlessDone(ctx, sc.Duration); err != nil {
		return Result{}, err
	}
	result := s.Finish()
	if capture != nil {
		s.fail(capture.Flush())
	}
	return result, s.err
}

// fail records the first error of something that happened on a timer.
func (s *Sim) fail(err error) { s.err = cmp.Or(s.err, err) }

func (s *Sim) runUnlessDone(ctx context.Context, d time.Duration) error {
	const slice = 20 * time.Millisecond
	for ; d > 0 && ctx.Err() == nil && s.err == nil; d -= slice {
		s.Run(min(d, slice))
	}
	return errors.Join(ctx.Err(), s.err)
}

func (s *Sim) plan(f Failure, warmUp time.Duration) {
	leave, rejoin := func() { s.Kill(f.Node) }, func() { s.fail(s.Restart(f.Node)) }
	if f.Silent {
		leave, rejoin = func() { s.Silence(f.Node, true) }, func() { s.Silence(f.Node, false) }
	}
	s.After(warmUp+f.At, leave)
	if f.For > 0 {
		s.After(warmUp+f.At+f.For, rejoin)
	}
}
