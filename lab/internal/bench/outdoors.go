package bench

import (
	"fmt"
	"math"
	"os"
	"time"

	"github.com/soarmesh/soarmesh/lab/internal/topology"
)

const (
	// A call sends a packet every callInterval, and has no use for one after callDeadline.
	callInterval = 20 * time.Millisecond
	callDeadline = 100 * time.Millisecond
	callSeconds  = 10
	// Measurements begin at a multiple of this by the medium's clock, so that a stack
	// which starts a little sooner than another still meets the same fading.
	startGrid = 5 * time.Second
)

// Call sums up the pings of all runs, which stand for a voice call on an idle mesh.
type Call struct {
	Sent     int `json:"sent"`
	Answered int `json:"answered"`
	InTime   int `json:"within_100_ms"`
	// Median and P95 are of those answered.
	Median float64 `json:"median_ms,omitempty"`
	P95    float64 `json:"p95_ms,omitempty"`
	// Idle is the share of the time for which the guest's CPU had nothing to do.
	Idle float64 `json:"guest_idle"`
}

func summarizeCall(sent int, rtts Samples) Call {
	c := Call{Sent: sent, Answered: len(rtts)}
	for _, rtt := range rtts {
		if rtt <= milliseconds(callDeadline) {
			c.InTime++
		}
	}
	if len(rtts) > 0 {
		c.Median, c.P95 = rtts.Median(), rtts.Quantile(0.95)
	}
	return c
}

// countedTime lengthens a run to whole trips of the rover, out and back. Then every
// run covers the same ground, whenever it begins.
func countedTime(site *topology.Site, seconds int) time.Duration {
	if r := site.Rover; r != nil {
		trip := 2 * r.Metres / r.Speed
		seconds = int(math.Round(trip * math.Ceil(float64(seconds)/trip)))
	}
	return time.Duration(seconds) * time.Second
}

// outdoors measures a call, and then TCP.
func (m *meter) outdoors(site *topology.Site) error {
	p, err := newPinger(m.lab)
	if err != nil {
		return err
	}
	defer p.conn.Close()
	// The pings are for the stacks that find routes on demand.
	if _, err := p.ping(m.ctx, int(convergence/time.Second), time.Second); err != nil {
		return err
	}
	if err := m.lab.Sleep(m.ctx, startGrid-m.lab.Stats().Elapsed%startGrid); err != nil {
		return err
	}
	call := m.call
	if m.result.TCPOnly {
		call = m.skipCall
	}
	if err := call(p, int(countedTime(site, callSeconds)/callInterval)); err != nil {
		return err
	}
	return m.download(countedTime(site, m.result.Seconds))
}

// skipCall takes as long as call, so that TCP meets the same fading. A ping each
// second keeps the routes that were found on demand.
func (m *meter) skipCall(p *pinger, count int) error {
	length := time.Duration(m.result.Runs) * seriesTime(count, callInterval)
	end := m.lab.Stats().Elapsed + length
	if _, err := p.ping(m.ctx, int(length/time.Second), time.Second); err != nil {
		return err
	}
	return m.lab.Sleep(m.ctx, end-m.lab.Stats().Elapsed)
}

func (m *meter) call(p *pinger, count int) error {
	r := m.result
	var all Samples
	idle, err := idleDuring(func() error {
		for range r.Runs {
			rtts, err := p.ping(m.ctx, count, callInterval)
			if err != nil {
				return err
			}
			fmt.Fprintf(m.progress, "  ping: %d of %d in time\n", summarizeCall(count, rtts).InTime, count)
			all = append(all, rtts...)
		}
		return nil
	})
	r.Call = summarizeCall(r.Runs*count, all)
	r.Call.Idle = idle
	return err
}

func (m *meter) download(counted time.Duration) error {
	r := m.result
	for range r.Runs {
		idle := math.NaN()
		flow := Flow{Omit: tcpOmit, Seconds: int(counted / time.Second), During: func() (err error) {
			idle, err = idleDuring(func() error { return m.lab.Sleep(m.ctx, counted) })
			return err
		}}
		kbps, err := flow.Goodput(m.ctx, m.lab)
		if err != nil {
			return err
		}
		fmt.Fprintf(m.progress, "  TCP: %.0f kb/s\n", kbps)
		if r.TCP = append(r.TCP, kbps); !math.IsNaN(idle) {
			r.TCPIdle = append(r.TCPIdle, idle)
		}
	}
	return nil
}

// idleDuring returns the share of the time for which the guest's one CPU was idle.
// Near zero, a figure is that of the CPU and not of the mesh.
func idleDuring(work func() error) (share float64, err error) {
	upBefore, idleBefore, err := uptime()
	if err != nil {
		return 0, err
	}
	if err := work(); err != nil {
		return 0, err
	}
	up, idle, err := uptime()
	return (idle - idleBefore) / (up - upBefore), err
}

func uptime() (up, idle float64, err error) {
	text, err := os.ReadFile("/proc/uptime")
	if err == nil {
		_, err = fmt.Sscan(string(text), &up, &idle)
	}
	return up, idle, err
}
