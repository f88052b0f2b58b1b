package sim

import (
	"cmp"
	"context"
	"slices"
	"time"
)

// runAtBestLoad does what a careful user of iperf does. A path with no rate
// control carries most just below the load at which its relays start to drop, so
// it climbs from what saturation gave until goodput stops growing.
func runAtBestLoad(ctx context.Context, sc Scenario) (Result, error) {
	const (
		stride, steps = 1.2, 8
		worthwhile    = 1.02
		trialDuration = 10 * time.Second
	)
	var open []int
	for i, f := range sc.Flows {
		if (f.Traffic == "" || f.Traffic == TrafficUDP) && f.Load == 0 && f.Interval == 0 {
			open = append(open, i)
		}
	}
	sc.BestLoad = false
	if len(open) == 0 {
		return Run(ctx, sc)
	}
	sc.Flows, sc.Duration = slices.Clone(sc.Flows), cmp.Or(sc.Duration, DefaultDuration)
	whole := sc
	sc.Pcap, sc.Duration = nil, min(sc.Duration, trialDuration)
	runAt := func(load float64) (Result, error) {
		for _, i := range open {
			sc.Flows[i].Load = load
		}
		return Run(ctx, sc)
	}
	best, err := runAt(0)
	if err != nil {
		return best, err
	}
	bestLoad := 0.0
	try := func(load float64) float64 {
		var r Result
		if err == nil {
			r, err = runAt(load)
		}
		if r.GoodputKbps > best.GoodputKbps {
			best, bestLoad = r, load
		}
		return r.GoodputKbps
	}
	saturating := best.Flows[open[0]].OfferedKbps
	floor := max(best.GoodputKbps/float64(len(sc.Flows)), saturating/200)
	load, last := floor*stride, 0.0
	for step := 0; step < steps && load < saturating; step, load = step+1, load*stride {
		goodput := try(load)
		if goodput <= worthwhile*last {
			break
		}
		last = goodput
	}
	if peak := bestLoad; peak > 0 {
		try(peak * (1 + stride) / 2)
		try(peak * 2 / (1 + stride))
	} else {
		try(floor * (2 + stride) / 3)
	}
	if err == nil && (whole.Pcap != nil || whole.Duration > sc.Duration) {
		sc = whole
		return runAt(bestLoad)
	}
	return best, err
}
