package conformance

import (
	"testing"
	"time"

	"github.com/soarmesh/soarmesh/forwarder/candidates"
	"github.com/soarmesh/soarmesh/internal/node"
	"github.com/soarmesh/soarmesh/lab/internal/sim"
)

func TestProtocolsShareAMesh(t *testing.T) {
	eachSeed(t, sim.Config{}, func(t *testing.T, config sim.Config) {
		names := node.Protocols()
		protocolOf := func(i sim.Index) string { return names[int(i)%len(names)] }
		config.Configure = func(i sim.Index, c *node.Config) { c.Protocol = protocolOf(i) }
		m := begin(t, ladder, config)
		var flows []*sim.Running
		for i := range m.nodes {
			flows = append(flows, m.start(sim.Flow{From: i, To: m.nodes - 1 - i, Size: 500, Interval: 100 * time.Millisecond}))
		}
		m.Run(10 * time.Second)
		m.Finish()
		for _, f := range flows {
			m.wantDelivery(protocolOf(f.From), f, 0.95)
		}
		m.wantSound()
	})
}

func TestSourceChangesProtocolInMidFlow(t *testing.T) {
	eachSeed(t, sim.Config{}, func(t *testing.T, config sim.Config) {
		m := begin(t, lossyChain, config)
		f := m.across(sim.Flow{Size: 500, Interval: 40 * time.Millisecond})
		for _, name := range node.Protocols() {
			must(t, m.Reconfigure(m.from, func(c *node.Config) { c.Protocol = name }))
			m.Run(time.Second)
		}
		m.Finish()
		m.wantDelivery("the flow", f, 0.95)
		m.wantSound()
	})
}

func TestSelectorsDiffer(t *testing.T) {
	eachProtocol(t, func(t *testing.T, config sim.Config) {
		names := candidates.Names()
		config.Configure = func(i sim.Index, c *node.Config) { c.Selector = names[(int(i)+int(config.Seed))%len(names)] }
		m := begin(t, "grid:size=3,delivery=0.9,skip=0.3", config)
		var flows []*sim.Running
		for i := range m.nodes {
			flows = append(flows, m.start(sim.Flow{From: i, To: (i + 5) % m.nodes, Size: 200, Interval: 100 * time.Millisecond}))
		}
		m.Run(4 * time.Second)
		if r := m.Finish(); !(r.DeliveryRatio >= 0.95) {
			t.Errorf("%d of %d arrived", r.Delivered, r.Sent)
		}
		for _, f := range flows {
			m.wantDelivery(names[(int(f.From)+int(config.Seed))%len(names)], f, 0.85)
		}
		m.wantSound()
	})
}
