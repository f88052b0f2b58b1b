// Package demo shows what opportunistic routing gains on the diamond of Rozner
// et al., with real daemons and real traffic.
package demo

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"slices"
	"sync/atomic"
	"text/tabwriter"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/soarmesh/soarmesh/lab/internal/live"
	"github.com/soarmesh/soarmesh/lab/internal/topology"
	"github.com/soarmesh/soarmesh/lab/internal/world"
)

const (
	settleTime   = 12 * time.Second
	pings        = 100
	pingInterval = 100 * time.Millisecond
	transferSize = 2_000_000
	timeLimit    = 6 * time.Minute
)

const introduction = `        ┌ r1 ┐       Each relay hears src one time in five. All else is heard.
        ├ r2 ┤
   src ┄┼ r3 ┼─ dst  srcr picks one relay, and repeats a packet until that one has it.
        ├ r4 ┤       soar broadcasts, and whichever relay heard carries it on.
        └ r5 ┘

Two meshes of seven soard processes, on %s at 6 Mb/s.

`

// trial is one protocol's mesh.
type trial struct {
	protocol string
	show     func(phase string, done float64)

	pings    live.Pings
	transfer time.Duration
	airtime  time.Duration
}

// Run must be called inside a world. On a terminal it redraws its progress in place.
func Run(ctx context.Context, w io.Writer, terminal bool) error {
	group, ctx := errgroup.WithContext(ctx)
	ctx, cancel := context.WithTimeout(ctx, timeLimit)
	defer cancel()
	radios := "an emulated medium"
	if kind, _ := world.Inside(); kind != world.Namespaces {
		radios = "mac80211_hwsim"
		group.SetLimit(1) // hwsim has one medium.
	}
	fmt.Fprintf(w, introduction, radios)
	trials := []*trial{{protocol: "srcr"}, {protocol: "soar"}}
	board := newBoard(w, terminal)
	for _, t := range trials {
		t.show = board.add(t.protocol)
	}
	for _, t := range trials {
		group.Go(func() error {
			if err := t.run(ctx); err != nil {
				return fmt.Errorf("%s: %w", t.protocol, err)
			}
			return nil
		})
	}
	if err := group.Wait(); err != nil {
		return err
	}
	return report(w, trials[0], trials[1])
}

func (t *trial) run(ctx context.Context) (err error) {
	diamond, err := topology.Load("diamond")
	if err != nil {
		return err
	}
	lab, err := live.Start(ctx, live.Config{Topology: diamond, Flags: []string{"--rate", "6", "--protocol", t.protocol}})
	if err != nil {
		return err
	}
	defer func() { err = cmp.Or(lab.Close(), err) }()
	src, dst := lab.Source, lab.Destination

	if err := t.phase("measuring links", elapsed(settleTime), func() error {
		return cmp.Or(lab.Sleep(ctx, settleTime), src.Reach(ctx, dst.IPv4, time.Minute))
	}); err != nil {
		return err
	}
	if err := t.phase("pinging", elapsed(pings*pingInterval+time.Second), func() (err error) {
		t.pings, err = src.Ping(ctx, dst.IPv4, pings, pingInterval)
		return err
	}); err != nil {
		return err
	}
	var received atomic.Int64
	before := lab.Stats()
	if err := t.phase("sending 2 MB by TCP", func() float64 { return float64(received.Load()) / transferSize }, func() (err error) {
		t.transfer, err = live.Transfer{From: src, To: dst, Size: transferSize, Progress: func(n int) { received.Store(int64(n)) }}.Run(ctx)
		return err
	}); err != nil {
		return err
	}
	t.airtime = lab.Stats().Airtime - before.Airtime
	t.show("done", 1)
	return nil
}

func elapsed(of time.Duration) func() float64 {
	start := time.Now()
	return func() float64 { return float64(time.Since(start)) / float64(of) }
}

// phase shows the share done while work runs.
func (t *trial) phase(name string, done func() float64, work func() error) error {
	finished := make(chan error, 1)
	go func() { finished <- work() }()
	for tick := time.Tick(250 * time.Millisecond); ; {
		t.show(name, min(done(), 1))
		select {
		case err := <-finished:
			return err
		case <-tick:
		}
	}
}

func report(w io.Writer, single, anyPath *trial) error {
	table := tabwriter.NewWriter(w, 0, 0, 3, ' ', 0)
	line := func(name string, value func(*trial) string) {
		fmt.Fprintf(table, "%s\t%s\t%s\n", name, value(single), value(anyPath))
	}
	fmt.Fprintln(w)
	line("", func(t *trial) string { return t.protocol })
	line("Pings answered", func(t *trial) string { return fmt.Sprintf("%d of %d", len(t.pings.Replies), t.pings.Sent) })
	line("Median round trip", func(t *trial) string {
		replies := slices.SortedFunc(slices.Values(t.pings.Replies), func(a, b live.Reply) int { return cmp.Compare(a.RTT, b.RTT) })
		if len(replies) == 0 {
			return "none"
		}
		return fmt.Sprintf("%.1f ms", 1000*replies[len(replies)/2].RTT.Seconds())
	})
	line("2 MB by TCP, checksum right", func(t *trial) string { return fmt.Sprintf("%.1f s", t.transfer.Seconds()) })
	line("Goodput", func(t *trial) string { return fmt.Sprintf("%.0f kb/s", 8*transferSize/1000/t.transfer.Seconds()) })
	line("Airtime that it took", func(t *trial) string { return fmt.Sprintf("%.1f s", t.airtime.Seconds()) })
	if err := table.Flush(); err != nil {
		return err
	}
	_, err := fmt.Fprintf(w, "\nTCP by soar ran at %.1f times the speed of TCP by srcr. To explore: soarlab up\n", single.transfer.Seconds()/anyPath.transfer.Seconds())
	return err
}
