package bench

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/soarmesh/soarmesh/lab/internal/live"
	"github.com/soarmesh/soarmesh/lab/internal/medium"
	"github.com/soarmesh/soarmesh/lab/internal/model"
	"github.com/soarmesh/soarmesh/lab/internal/topology"
)

const (
	searchSeconds = 3
	udpOmit       = 1
	tcpOmit       = 2
	idlePings     = 20
	pingInterval  = 200 * time.Millisecond
)

// Measure runs one job. It must be called inside a guest.
func Measure(ctx context.Context, job Job, progress io.Writer) (result Result, err error) {
	result.Job = job
	s, err := findStack(job.Stack)
	if err != nil {
		return result, err
	}
	t, err := loadLayout(job.Layout)
	if err != nil {
		return result, err
	}
	cfg := live.Config{Topology: t, Bare: true, Medium: medium.Options{Seed: job.Seed}}
	if job.kind() == Outdoors {
		cfg.Medium.Driver, err = job.driver()
	} else {
		cfg.Rate, cfg.Medium.Sensing = rate, topology.SenseAll
		err = result.setLimits(t)
	}
	if err != nil {
		return result, err
	}
	lab, err := live.Start(ctx, cfg)
	if err != nil {
		return result, err
	}
	defer func() { err = cmp.Or(lab.Close(), err) }()
	daemons, err := s.start(ctx, lab, job)
	if err != nil {
		return result, err
	}
	m := &meter{ctx: ctx, lab: lab, result: &result, progress: progress}
	if job.kind() == Outdoors {
		err = m.outdoors(t.Site)
	} else if err = m.converge(); err == nil && job.Failover {
		err = m.failover()
	} else if err == nil {
		err = m.goodput()
	}
	for _, d := range daemons {
		select {
		case <-d.Done():
			return result, errors.Join(err, errors.New("a daemon ended during the benchmark"), d.Wait())
		default:
		}
	}
	stats := lab.Stats()
	result.Lateness = milliseconds(stats.Late) / float64(max(stats.Frames, 1))
	return result, err
}

func (r *Result) setLimits(t *topology.Topology) error {
	graph := t.Graph(rate)
	var errUDP, errTCP error
	r.UDPLimit, errUDP = model.GoodputLimit(graph, t.Ends.From, t.Ends.To, model.UDP(udpPayload))
	r.TCPLimit, errTCP = model.GoodputLimit(graph, t.Ends.From, t.Ends.To, model.TCP(mtu))
	return errors.Join(errUDP, errTCP)
}

type meter struct {
	ctx      context.Context
	lab      *live.Lab
	result   *Result
	progress io.Writer
}

// milliseconds is the unit of the results' times.
func milliseconds(d time.Duration) float64 { return float64(d) / float64(time.Millisecond) }

// converge pings all the while, for the stacks that find routes on demand.
func (m *meter) converge() error {
	for start := time.Now(); time.Since(start) < convergence; {
		// It fails for as long as there is no route.
		_, _ = m.lab.Source.Run(m.ctx, "ping", "-n", "-c", "5", "-w", "5", m.lab.Destination.IPv4.String())
		if err := m.lab.Sleep(m.ctx, time.Second); err != nil {
			return err
		}
	}
	return nil
}

func (m *meter) ping(count int, into *Delays) error {
	pings, err := m.lab.Source.Ping(m.ctx, m.lab.Destination.IPv4, count, pingInterval)
	into.Sent += count
	for _, r := range pings.Replies {
		into.RTTs = append(into.RTTs, milliseconds(r.RTT))
	}
	if errors.Is(err, live.ErrNoPings) {
		return nil // With no route they are all lost.
	}
	return err
}

func (m *meter) goodput() (err error) {
	r := m.result
	for range r.Runs {
		if err := m.ping(idlePings, &r.IdlePing); err != nil {
			return err
		}
	}
	r.Load, err = bestLoad(r.UDPLimit, func(load float64) (float64, error) {
		kbps, err := Flow{Load: load, Omit: udpOmit, Seconds: searchSeconds}.Goodput(m.ctx, m.lab)
		fmt.Fprintf(m.progress, "  UDP, searching: %.0f of %.0f kb/s\n", kbps, load)
		return kbps, err
	})
	if err != nil {
		return err
	}
	udp := Flow{Load: r.Load, Omit: udpOmit, Seconds: r.Seconds}
	if r.UDP, r.UDPAirtime, err = m.runs("UDP", udp); err != nil {
		return err
	}
	tcp := Flow{Omit: tcpOmit, Seconds: r.Seconds, During: func() error {
		// Ping runs for a second more than it counts.
		return m.ping((r.Seconds-1)*int(time.Second/pingInterval), &r.LoadedPing)
	}}
	r.TCP, r.TCPAirtime, err = m.runs("TCP", tcp)
	return err
}

// runs repeats a flow, and accounts for the channel's time during the last run.
func (m *meter) runs(name string, f Flow) (kbps Samples, account Account, err error) {
	for run := range m.result.Runs {
		flow := f
		if run == m.result.Runs-1 {
			flow.During = func() (err error) {
				account, err = m.account(func() error {
					if f.During != nil {
						return f.During()
					}
					return m.lab.Sleep(m.ctx, time.Duration(f.Seconds)*time.Second)
				})
				return err
			}
		}
		got, err := flow.Goodput(m.ctx, m.lab)
		if err != nil {
			return nil, nil, err
		}
		fmt.Fprintf(m.progress, "  %s: %.0f kb/s\n", name, got)
		kbps = append(kbps, got)
	}
	return kbps, account, nil
}
