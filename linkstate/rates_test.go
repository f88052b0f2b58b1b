package linkstate

import (
	"testing"
	"time"

	"github.com/soarmesh/soarmesh/mesh"
)

// upTo is a perfect link that carries no rate above a limit.
func upTo(limit mesh.Rate) func(mesh.Rate) float64 {
	return func(r mesh.Rate) float64 {
		if r.Mbps() <= limit.Mbps() {
			return 1
		}
		return 0
	}
}

// bestRate returns the rate that a sender's graph makes cheapest.
func (n *testNet) bestRate(from, to int) mesh.Rate {
	best, speed := n.rates[0], 0.0
	for _, r := range n.rates {
		if s := n.delivery(from, from, to, r) / float64(dataCost(r)); s > speed {
			best, speed = r, s
		}
	}
	return best
}

func TestEachLinkIsMeasuredAtEachRate(t *testing.T) {
	n := newNet(t, 1, 3, mesh.OFDMRates()...).chain(1)
	n.linkBy(1, 2, 0, upTo(mesh.Rate18))
	n.run(time.Second)
	if near, far := n.bestRate(1, 0), n.bestRate(1, 2); near != mesh.Rate54 || far != mesh.Rate18 {
		t.Errorf("the best rates are %v and %v", near, far)
	}
	n.run(warm)
	if middle, end := n.nodes[1].ControlRate(0), n.nodes[0].ControlRate(0); middle != mesh.Rate18 || end != mesh.Rate54 {
		t.Errorf("the control rates are %v and %v", middle, end)
	}
}

func TestLostRateIsWithdrawnAtOnceAndComesBack(t *testing.T) {
	for seed := range uint64(5) {
		for _, bystanders := range []int{0, 14} {
			n := newNet(t, seed, 2+bystanders, append(mesh.DSSSRates(), mesh.OFDMRates()...)...).chain(1)
			for i := 2; i < len(n.nodes); i++ {
				n.join(0, i, 1)
			}
			n.run(2 * warm)
			n.stream(0, 2*time.Millisecond, func() mesh.Rate { return n.bestRate(0, 1) })
			// The receiver acknowledges for as long as it hears data.
			n.nodes[1].trafficGap = 20 * time.Millisecond
			acks := func() (mesh.Rate, int) { return mesh.Rate6, 10 }
			n.nodes[1].traffic = acks
			n.run(time.Second + time.Duration(seed)*50*time.Millisecond)
			n.linkBy(0, 1, 0, upTo(mesh.Rate12))
			n.nodes[1].traffic = nil
			n.until(500*time.Millisecond, "a rate that works", func() bool { return n.bestRate(0, 1).Mbps() <= 12 })
			n.nodes[1].traffic = acks
			n.until(5*time.Second, "the best rate that works", func() bool { return n.bestRate(0, 1) == mesh.Rate12 })
			n.run(20 * time.Second)
			n.linkBy(0, 1, 0, upTo(mesh.Rate36))
			n.until(15*time.Second, "a rate that was never in use", func() bool { return n.bestRate(0, 1) == mesh.Rate36 })
			n.link(0, 1, 1)
			n.until(15*time.Second, "the rate is back", func() bool { return n.bestRate(0, 1) == mesh.Rate54 })
		}
	}
}

func TestNeighbourThatIsDeafToTheSlowestRateJoins(t *testing.T) {
	n := newNet(t, 1, 3, mesh.DSSSRates()...).chain(1)
	n.linkBy(1, 2, 0, func(r mesh.Rate) float64 { return 1 - upTo(mesh.Rate2)(r) })
	n.until(5*time.Second, "connected", n.connected)
}

func TestDriverThatIgnoresTheRateIsCostedAtTheRealOne(t *testing.T) {
	for _, rates := range [][]mesh.Rate{{mesh.Rate24}, mesh.OFDMRates()} {
		n := newNet(t, 1, 2, rates...).chain(1)
		n.nodes[0].stuckAt = mesh.Rate1
		n.run(warm)
		s := n.nodes[0]
		if links := s.Graph().Out(0); len(links) != 1 || links[0].Rate != mesh.Rate1 || links[0].Delivery < 0.9 {
			t.Errorf("links %v", links)
		}
		if s.EffectiveRate(0, mesh.Rate24) != mesh.Rate1 || s.Neighbors(n.now)[0].HearsUsAt != mesh.Rate1 {
			t.Errorf("effective rate %v, neighbours %+v", s.EffectiveRate(0, mesh.Rate24), s.Neighbors(n.now))
		}
		if got := n.nodes[1].EffectiveRate(0, mesh.Rate24); got != mesh.Rate24 {
			t.Errorf("the sound driver is costed at %v", got)
		}
		s.stuckAt = 0
		n.until(30*time.Second, "the cure shows", func() bool {
			return s.EffectiveRate(0, mesh.Rate24) == mesh.Rate24 && n.delivery(0, 0, 1, mesh.Rate24) > 0
		})
	}
}
