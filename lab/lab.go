// Package lab runs a forwarding protocol in the simulator, on the daemon's own
// node. Equal scenarios give equal results. The protocol may be soarmesh's or
// another module's; package daemon runs the same one on real interfaces.
package lab

import (
	"cmp"
	"context"
	"slices"
	"time"

	"github.com/soarmesh/soarmesh/forwarder"
	"github.com/soarmesh/soarmesh/internal/node"
	"github.com/soarmesh/soarmesh/lab/internal/sim"
	"github.com/soarmesh/soarmesh/lab/internal/topology"
)

// Traffic is what the source sends.
type Traffic string

// The kinds of traffic.
const (
	// UDP offers as much as the source's radio could carry.
	UDP Traffic = "udp"
	// TCP is one transfer with no end.
	TCP Traffic = "tcp"
	// Ping is twenty pings a second.
	Ping Traffic = "ping"
)

// Scenario is one flow between a topology's two ends. Only Topology is required.
type Scenario struct {
	// Topology is a generator or a file, as soarlab's --topology takes it.
	Topology string
	// Protocols are added to soarmesh's own, by the rules of forwarder.Factory.
	Protocols []forwarder.Factory
	// Protocol names the one that every node sends by. The default is soar.
	Protocol string
	// Traffic is UDP if empty.
	Traffic Traffic
	// Duration is the virtual time that is measured, 30 s if zero. A minute's
	// warm-up comes before it.
	Duration time.Duration
	Seed     uint64
}

// Result is what the flow achieved.
type Result struct {
	// Sent and Delivered count datagrams, segments, or pings and their answers.
	Sent, Delivered int
	GoodputKbps     float64
	// Delay is the median from host to host, or of a ping's round trip. It is
	// zero if nothing was delivered.
	Delay time.Duration
	// Transmissions counts a packet each time that any node sends it.
	Transmissions int
}

// Simulate runs a scenario. If a host gets a packet twice, altered, or meant for
// another, it returns an error with the result.
func Simulate(ctx context.Context, s Scenario) (Result, error) {
	t, err := topology.Load(s.Topology)
	if err := cmp.Or(err, node.CheckExtra(s.Protocols)); err != nil {
		return Result{}, err
	}
	r, err := sim.Run(ctx, sim.Scenario{
		Config: sim.Config{
			Topology: t, Protocol: s.Protocol, Seed: s.Seed,
			// Going first, they hide a baseline of the same name.
			Configure: func(_ sim.Index, c *node.Config) { c.Extra = slices.Concat(s.Protocols, c.Extra) },
		},
		Flows:    []sim.Flow{{From: t.Ends.From, To: t.Ends.To, Traffic: sim.Traffic(s.Traffic)}},
		Duration: s.Duration,
	})
	result := Result{Sent: r.Sent, Delivered: r.Delivered, GoodputKbps: r.GoodputKbps, Transmissions: r.DataTransmissions}
	if r.Delivered > 0 {
		result.Delay = time.Duration(float64(r.DelayP50Ms) * float64(time.Millisecond))
	}
	return result, cmp.Or(err, r.Faults.Err())
}
