package conformance

import (
	"fmt"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/soarmesh/soarmesh/internal/node"
	"github.com/soarmesh/soarmesh/lab/internal/medium"
	"github.com/soarmesh/soarmesh/lab/internal/sim"
)

// A protocol that waits too little for a slow neighbour sends every packet again.
func TestALightFlowIsSentOnceWhateverTheDelay(t *testing.T) {
	type link struct {
		name, spec string
		driver     medium.Driver
	}
	var links []link
	for _, name := range medium.Drivers() {
		driver, err := medium.DriverNamed(name)
		must(t, err)
		links = append(links, link{name, "chain:hops=1", driver})
	}
	for _, cable := range []string{"delay=0", "delay=1", "delay=10", "delay=100", "delay=30,capacity=2"} {
		links = append(links, link{name: cable, spec: "chain:hops=1,cable=1," + cable})
	}

	// Each sender starts so many packets, one each interval.
	type sender func(m *trial, packets int, interval time.Duration)
	run := func(name string, config sim.Config, copiesOnAir int, send sender) {
		for _, l := range links {
			copies := 1
			if config.Medium.Driver = l.driver; l.driver.Name != "" {
				copies = copiesOnAir
			}
			t.Run(name+"/"+l.name, func(t *testing.T) {
				eachSeed(t, config, func(t *testing.T, config sim.Config) { wantSentOnce(t, begin(t, l.spec, config), copies, send) })
			})
		}
	}
	// soar-paper keeps its paper's constants.
	for _, name := range slices.DeleteFunc(node.Protocols(), func(name string) bool { return name == "soar-paper" }) {
		run(name, sim.Config{Protocol: name}, 1, func(m *trial, packets int, interval time.Duration) {
			m.across(sim.Flow{Traffic: sim.TrafficPing, Packets: packets, Interval: interval})
		})
	}
	for _, name := range node.Multicasts() {
		run("multicast-"+name, sim.Config{Multicast: name}, 1, func(m *trial, packets int, interval time.Duration) {
			m.across(sim.Flow{Members: []sim.Index{m.to}, Size: 100, Packets: packets, Interval: interval, Delay: time.Second})
		})
	}
	// The flood has no ACKs to wait for. On the air it sends a second copy in case of a collision.
	run("flood", sim.Config{}, 2, func(m *trial, packets int, interval time.Duration) {
		for i := range packets {
			m.After(time.Duration(i)*interval, func() {
				m.Send(m.from, sim.UDP(sim.Address(m.from), netip.MustParseAddr("224.0.0.251"), 5353, fmt.Append(nil, i)))
			})
		}
	})
}

func wantSentOnce(t *testing.T, m *trial, copies int, send func(m *trial, packets int, interval time.Duration)) {
	const learning, packets, most = 10, 50, 1.1
	totals := func() (sent, delivered uint64) {
		for i := range m.nodes {
			c := m.Node(i).Counters()
			sent, delivered = sent+c.PacketTransmissions, delivered+c.PacketsDelivered
		}
		return sent, delivered
	}
	play := func(packets int, interval time.Duration) (sent, delivered uint64) {
		sentBefore, deliveredBefore := totals()
		send(m, packets, interval)
		m.Run(time.Duration(packets)*interval + 3*time.Second)
		sent, delivered = totals()
		return sent - sentBefore, delivered - deliveredBefore
	}
	play(learning, 200*time.Millisecond)
	for _, interval := range []time.Duration{sim.DefaultPingInterval, 500 * time.Millisecond} {
		if sent, delivered := play(packets, interval); delivered < packets || float64(sent) > most*float64(copies)*float64(delivered) {
			t.Errorf("with a packet every %v, %d transmissions delivered %d", interval, sent, delivered)
		}
	}
}
