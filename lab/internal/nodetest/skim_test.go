package nodetest

import (
	"crypto/sha256"
	"testing"
	"time"

	"github.com/soarmesh/soarmesh/internal/node"
	"github.com/soarmesh/soarmesh/lab/internal/sim"
)

// A protocol that reads a byte which it has not revealed sends other frames than it should.
func TestSkimmingChangesNoFrameAndNoPacket(t *testing.T) {
	for _, protocol := range []string{"soar", "soar-paper", "exor-slotted"} {
		run := func(skim bool) (digest string, delivered int) {
			s := settled(t, "street", sim.Config{Protocol: protocol, Seed: 1, Configure: func(_ sim.Index, c *node.Config) { c.Skim = skim }})
			all, ends := sha256.New(), s.Topology().Ends
			s.Tap(func(f *sim.Frame) { all.Write(f.Bytes) })
			s.OnDelivery(func(_ sim.Index, packet []byte) { all.Write(packet); delivered++ })
			addFlow(t, s, sim.Flow{From: ends.From, To: ends.To, Traffic: sim.TrafficTCP})
			addFlow(t, s, sim.Flow{From: ends.To, To: ends.From, Size: 100, Load: 200})
			s.Run(2 * time.Second)
			return string(all.Sum(nil)), delivered
		}
		whole, want := run(false)
		if skimmed, got := run(true); skimmed != whole || want < 50 {
			t.Errorf("%s delivered %d packets, and %d when skimming; the runs were equal: %v", protocol, want, got, skimmed == whole)
		}
	}
}
