package soar

import (
	"slices"
	"testing"
	"time"

	"github.com/soarmesh/soarmesh/internal/ip"
	"github.com/soarmesh/soarmesh/linkstate"
	"github.com/soarmesh/soarmesh/mesh"
)

// manyRates is a pair whose link is best at 36 Mb/s.
func manyRates(t *testing.T) (source, destination *member) {
	w := newWorld(t, Default(), both{0, 1, 1})
	g := w.nodes[0].fake.View
	var links []linkstate.Link
	for _, rate := range mesh.OFDMRates()[:6] {
		links = append(links, linkstate.Link{To: 1, Rate: rate, Delivery: 0.95}, linkstate.Link{From: 1, Rate: rate, Delivery: 0.95})
	}
	for _, m := range w.nodes {
		m.fake.View = linkstate.NewGraph([]linkstate.Node{*g.Node(0), *g.Node(1)}, slices.Clone(links))
	}
	return w.nodes[0], w.nodes[1]
}

func TestAFastRateThatOnlyJustPaysIsPassedOver(t *testing.T) {
	for delivery, rate := range map[float64]mesh.Rate{0.75: mesh.Rate18, 0.9: mesh.Rate24} {
		s, d := manyRates(t)
		g := s.fake.View
		s.fake.View = linkstate.NewGraph([]linkstate.Node{*g.Node(0), *g.Node(1)}, []linkstate.Link{
			{To: 1, Rate: mesh.Rate18, Delivery: 0.9}, {To: 1, Rate: mesh.Rate24, Delivery: delivery}, {From: 1, Rate: mesh.Rate18, Delivery: 0.9},
		})
		s.ping(d, 0)
		s.nextFrame()
		want(t, "rate", s.flow().held[0].rate, rate)
	}
}

func TestAFadeStepsTheRateDownAndItsEndRestoresIt(t *testing.T) {
	s, d := manyRates(t)
	s.ping(d, 0)
	var rates []mesh.Rate
	var last *frame
	for range 7 {
		last = s.nextFrame()
		rates = append(rates, s.flow().held[0].rate)
	}
	wantAll(t, "rates", rates, mesh.Rate36, mesh.Rate36, mesh.Rate24, mesh.Rate18, mesh.Rate12, mesh.Rate6, mesh.Rate6)
	last.to(d)
	d.nextFrame().to(s)
	s.ping(d, 1)
	s.nextData()
	want(t, "the next packet's rate", s.flow().held[0].rate, mesh.Rate36)
}

func TestAPacketThatIsLostAmongOthersKeepsItsRate(t *testing.T) {
	s, d := manyRates(t)
	s.ping(d, 0)
	for i := range byte(5) {
		s.nextData()
		want(t, "rate", s.flow().held[0].rate, mesh.Rate36)
		s.ping(d, i+1)
		s.pull().to(d)
		d.nextFrame().to(s)
	}
}

func TestABulkPacketOutlastsAFade(t *testing.T) {
	s, d := manyRates(t)
	s.send(d, ip.TCP, 1400, upTo(5)...)
	start, tries := s.w.Now, 0
	for i := byte(5); s.flow().ledger.base == 0 && i < 250; i++ {
		// The others arrive, so each try of the first is soon denied.
		s.send(d, ip.TCP, 1400, i)
		for f := s.pull(); f != nil; f = s.pull() {
			if m := f.messages[0]; m.has(hasData) && f.packets()[0] == 0 && len(m.packets) > packetOverhead {
				tries++
			} else {
				f.to(d)
			}
		}
		s.w.pass(10 * ms)
		if f := d.pull(); f != nil {
			f.to(s)
		}
	}
	if held := s.w.Now.Sub(start); held < time.Second || held > 1200*ms || tries < 20 {
		t.Errorf("given up after %v and %d tries", held, tries)
	}
}
