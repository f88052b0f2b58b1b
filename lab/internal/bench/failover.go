package bench

import (
	"fmt"
	"math"
	"time"

	"github.com/soarmesh/soarmesh/lab/internal/live"
)

const (
	// The wait after which a gap is recorded as it stands: longer than any peer's timeouts.
	longestGap = 240 * time.Second
	// For how long replies must come before the silence, and after the longest gap.
	steadyTime = 3 * time.Second
)

// failover silences each relay in turn. A run's figure is the longer gap, since
// a single path does not miss the relay that it was not using.
func (m *meter) failover() error {
	for range m.result.Runs {
		var worst time.Duration
		for _, relay := range []string{"r1", "r2"} {
			gap, err := m.gap(m.lab.Node(relay))
			if err == nil {
				err = m.converge()
			}
			if err != nil {
				return err
			}
			fmt.Fprintf(m.progress, "  without %s: a gap of %s\n", relay, gap.Round(time.Millisecond))
			worst = max(worst, gap)
		}
		m.result.Gap = append(m.result.Gap, milliseconds(worst))
	}
	return nil
}

// gap returns the longest time between two replies, around the loss of a relay.
func (m *meter) gap(relay *live.Node) (longest time.Duration, err error) {
	ping, err := m.lab.Source.Start("ping", "-n", "-D", "-i", "0.05", m.lab.Destination.IPv4.String())
	if err != nil {
		return 0, err
	}
	defer ping.Kill()
	last := time.Now()
	if err := m.lab.Sleep(m.ctx, steadyTime); err != nil {
		return 0, err
	}
	relay.Silence(true)
	defer relay.Silence(false)
	silenced := time.Now()
	var resumed time.Time
	for time.Since(silenced) < longestGap {
		pings, _ := live.ParsePings(ping.TakeOutput(), math.MaxInt)
		for _, r := range pings.Replies {
			if gap := r.At.Sub(last); r.At.After(silenced) && gap > longest {
				longest, resumed = gap, r.At
			}
			last = r.At
		}
		if !resumed.IsZero() && last.Sub(resumed) >= steadyTime {
			return longest, nil
		}
		if err := m.lab.Sleep(m.ctx, time.Second); err != nil {
			return 0, err
		}
	}
	return longestGap, nil
}
