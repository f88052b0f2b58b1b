package crowd

import (
	"context"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/soarmesh/soarmesh/internal/control"
	"github.com/soarmesh/soarmesh/internal/nettest"
	"github.com/soarmesh/soarmesh/lab/internal/labtest"
	"github.com/soarmesh/soarmesh/lab/internal/sim"
	"github.com/soarmesh/soarmesh/lab/internal/topology"
)

// BenchmarkFootprint gives the size of the stripped soard, and its peak resident
// memory in the middle of 100 nodes: first quiet, then while it receives four
// flows and serves the page's data and the metrics ten times a second.
func BenchmarkFootprint(b *testing.B) {
	top, err := topology.Load("grid:size=10")
	nettest.Must(b, err)
	const self = 44
	ns, soard := nettest.New(b), labtest.Build(b, "soard")
	file, err := os.Stat(soard)
	nettest.Must(b, err)
	c := join(b, ns.Do, soard, top, self, nil)
	quiet := c.peakMegabytes(b)
	for _, corner := range []sim.Index{0, 9, 90, 99} {
		c.addFlow(b, sim.Flow{From: corner, To: self, Load: 50})
	}
	client := http.Client{Transport: &http.Transport{DialContext: func(ctx context.Context, network, address string) (conn net.Conn, err error) {
		err = ns.Do(func() (err error) { conn, err = new(net.Dialer).DialContext(ctx, network, address); return err })
		return conn, err
	}}}
	for b.Loop() {
		for i := range sim.Index(200) {
			for _, route := range []string{"/metrics", "/view.json?to=" + topology.ID(i%100).String()} {
				response, err := client.Get("http://" + address + route)
				nettest.Must(b, err)
				_, err = io.Copy(io.Discard, response.Body)
				if _ = response.Body.Close(); err != nil || response.StatusCode != http.StatusOK {
					b.Fatal(route, response.Status, err)
				}
			}
			time.Sleep(100 * time.Millisecond)
		}
	}
	c.await(b, "traffic", control.CommandStatus, func(r control.Reply) bool { return r.Status.Counters.PacketsDelivered > 100 })
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(float64(file.Size())/1e6, "MB-file")
	b.ReportMetric(quiet, "MB-quiet")
	b.ReportMetric(c.peakMegabytes(b), "MB-busy")
}

func (c *crowd) peakMegabytes(b *testing.B) float64 {
	status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", c.daemon.Process.Pid))
	nettest.Must(b, err)
	_, rest, _ := strings.Cut(string(status), "VmHWM:")
	var kibibytes float64
	_, err = fmt.Sscan(rest, &kibibytes)
	nettest.Must(b, err)
	return kibibytes * 1024 / 1e6
}
