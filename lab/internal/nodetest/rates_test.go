package nodetest

import (
	"testing"
	"time"

	"github.com/soarmesh/soarmesh/lab/internal/sim"
	"github.com/soarmesh/soarmesh/lab/internal/topology"
	"github.com/soarmesh/soarmesh/mesh"
)

// upTo returns a link in both directions that carries the rates up to one.
func upTo(a, b sim.Index, fastest mesh.Rate) (links []topology.Link) {
	for _, rate := range mesh.OFDMRates() {
		for _, l := range topology.Both(a, b, 1) {
			if l.Rate = rate; rate > fastest {
				l.Delivery = 0
			}
			links = append(links, l)
		}
	}
	return links
}

func TestTheRateFollowsTheLink(t *testing.T) {
	for name, flow := range map[string]sim.Flow{"light": {To: 2, Load: 200}, "saturating": {To: 2, Load: 20000}} {
		t.Run(name, func(t *testing.T) {
			s := settled(t, cleanLine, sim.Config{Rates: mesh.OFDMRates(), Seed: 1})
			var used mesh.Rate
			s.Tap(func(f *sim.Frame) {
				if f.From == 0 && f.Packets > 0 {
					used = f.Rate
				}
			})
			addFlow(t, s, flow)
			if s.Run(time.Second); used != mesh.Rate54 {
				t.Fatalf("a perfect link is used at %v", used)
			}
			s.Measure()
			must(t, s.SetLinks(upTo(0, 1, mesh.Rate18)...))
			s.Run(3 * time.Second)
			gap := s.Result().LongestGapMs
			if gap > 1000 || used > mesh.Rate18 {
				t.Errorf("a gap of %.0f ms, and then rate %v", gap, used)
			}
			must(t, s.SetLinks(upTo(0, 1, mesh.Rate54)...))
			start := s.Now()
			if !s.RunUntil(15*time.Second, func() bool { return used == mesh.Rate54 }) {
				t.Errorf("15 s after the link recovered, the rate is %v", used)
			}
			control := s.Result().ControlAirtime
			if control > 0.03 {
				t.Errorf("control takes %.3f of the airtime", control)
			}
			t.Logf("gap %.0f ms, rate back after %v, control %.4f", gap, s.Now().Sub(start), control)
		})
	}
}

func TestLosingOneInterfaceLeavesTheOther(t *testing.T) {
	channels := []mesh.Channel{1, 6}
	layout, err := topology.New("pair", []topology.Node{{Name: "a", Channels: channels}, {Name: "b", Channels: channels}}, append(topology.Both(0, 1, 1), topology.Link{To: 1, Channel: 6, Delivery: 1}, topology.Link{From: 1, Channel: 6, Delivery: 1}))
	must(t, err)
	for iface := range mesh.Iface(2) {
		s, err := sim.New(sim.Config{Topology: layout})
		must(t, err)
		s.Run(20 * time.Second)
		addFlow(t, s, sim.Flow{To: 1, Traffic: sim.TrafficPing})
		s.Run(time.Second)
		s.SetInterfaceUp(0, iface, false)
		s.Run(5 * time.Second)
		if r := s.Finish(); r.LongestGapMs > 2500 {
			t.Errorf("without interface %d, a gap of %.0f ms", iface, r.LongestGapMs)
		}
	}
}
