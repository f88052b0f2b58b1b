package nodetest

import (
	"flag"
	"fmt"
	"testing"
	"time"

	"github.com/soarmesh/soarmesh/forwarder"
	"github.com/soarmesh/soarmesh/internal/node"
	"github.com/soarmesh/soarmesh/lab/internal/medium"
	"github.com/soarmesh/soarmesh/lab/internal/sim"
	"github.com/soarmesh/soarmesh/lab/internal/topology"
	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/ratecontrol"
	"github.com/soarmesh/soarmesh/wire"
)

var gapRuns = flag.Int("gaps", 4, "seeded simulations of a relay that falls silent")

// card is what the node tells its own protocols about a card.
type card interface {
	CardIsFed(mesh.Iface) bool
	UnicastAirtime(mesh.Iface, mesh.NodeID) (time.Duration, bool)
}

// bareRelay passes packets along a line by MAC unicast, and counts the reports.
type bareRelay struct {
	env                     *forwarder.Env
	index                   sim.Index
	rate                    mesh.Rate
	queue                   [][]byte
	inCard                  map[wire.Counter]bool
	reports, judged, failed int
}

const bareType wire.Type = 200

func (r *bareRelay) Send(_ mesh.Time, to mesh.NodeID, p *ratecontrol.Packet) {
	r.enqueue(append(wire.AppendID(nil, to), p.Data...))
	r.env.Pool.Free(p)
}

func (r *bareRelay) enqueue(message []byte) {
	if len(r.queue) < 100 {
		r.queue = append(r.queue, message)
	}
}

func (r *bareRelay) Receive(now mesh.Time, _ *forwarder.Heard, message []byte) error {
	if mesh.IDFromMAC([6]byte(message)) == r.env.ID {
		r.env.Node.Deliver(now, message[6:])
	} else {
		r.enqueue(append([]byte(nil), message...))
	}
	return nil
}

func (r *bareRelay) Fill(_ mesh.Time, b *wire.Builder) {
	if len(r.queue) == 0 || r.env.Node.(card).CardIsFed(b.Iface) {
		return
	}
	message := r.queue[0]
	r.queue, r.inCard[b.Counter] = r.queue[1:], true
	if b.Rate, b.Receiver = r.rate, topology.ID(r.index+1); mesh.IDFromMAC([6]byte(message)) < r.env.ID {
		b.Receiver = topology.ID(r.index - 1)
	}
	b.Add(bareType, wire.UseHeader, message)
	b.Carried(wire.UseData, len(message)-6)
}

func (r *bareRelay) Sent(_ mesh.Time, f forwarder.SentFrame) {
	if !r.inCard[f.Counter] {
		return
	}
	delete(r.inCard, f.Counter)
	if r.reports++; f.Tries > 0 {
		r.judged++
	}
	if f.Tries > 0 && !f.Acked {
		r.failed++
	}
}

func (*bareRelay) Piggyback(mesh.Time, *wire.Builder)     {}
func (*bareRelay) Advance(mesh.Time)                      {}
func (*bareRelay) Deadline(mesh.Time) mesh.Time           { return mesh.Never }
func (*bareRelay) Flows(mesh.Time) []forwarder.FlowStatus { return nil }

func bareMesh(t *testing.T, spec string, rate mesh.Rate, cfg sim.Config) (*sim.Sim, map[sim.Index]*bareRelay) {
	relays := map[sim.Index]*bareRelay{}
	cfg.Mode, cfg.Configure = node.Adhoc, func(i sim.Index, c *node.Config) {
		c.Protocol, c.Extra = "bare", []forwarder.Factory{{Name: "bare", Type: bareType, New: func(env *forwarder.Env) forwarder.Protocol {
			relays[i] = &bareRelay{env: env, index: i, rate: rate, inCard: map[wire.Counter]bool{}}
			return relays[i]
		}}}
	}
	return settled(t, spec, cfg), relays
}

func TestUnicastAggregatesAndIsReportedOnce(t *testing.T) {
	for _, c := range []struct {
		driver   string
		noStatus bool
	}{{"pci", false}, {"usb", true}} {
		t.Run(fmt.Sprint(c), func(t *testing.T) {
			driver, err := medium.DriverNamed(c.driver)
			must(t, err)
			// The protocol's estimate of the rate is too low, and the measurement must put it right.
			s, relays := bareMesh(t, "strong", mesh.MCS(3), sim.Config{Seed: 1, NoStatus: c.noStatus, Medium: medium.Options{Driver: driver}})
			s.Measure()
			flow := addFlow(t, s, sim.Flow{From: 0, To: 1, Load: 70000})
			s.Run(time.Second)
			goodput := flow.Result().GoodputKbps
			airtime, _ := relays[0].env.Node.(card).UnicastAirtime(0, topology.ID(1))
			flow.Stop()
			s.Run(time.Second)
			// MCS 7 takes 185 µs for 1500 bytes, and carries under 35 Mb/s without aggregation.
			if goodput < 40000 || airtime < 180*time.Microsecond || airtime > 260*time.Microsecond {
				t.Errorf("%.0f kb/s, and a full frame is measured at %v", goodput, airtime)
			}
			for i, r := range relays {
				wantJudged := r.reports
				if c.noStatus {
					wantJudged = 0
				}
				if replayed := s.Node(i).Counters().Replayed; len(r.inCard) > 0 || r.judged != wantJudged || replayed > 0 {
					t.Errorf("node %d: %d frames unreported, %d verdicts on %d, %d taken for replays", i, len(r.inCard), r.judged, r.reports, replayed)
				}
			}
		})
	}
}

func TestUnicastToASilentNeighbourIsReportedAsFailed(t *testing.T) {
	s, relays := bareMesh(t, "strong", mesh.MCS(7), sim.Config{Seed: 1})
	s.Silence(1, true)
	addFlow(t, s, sim.Flow{From: 0, To: 2, Packets: 5, Interval: time.Millisecond})
	s.Run(200 * time.Millisecond)
	if r := relays[0]; r.failed != 5 || r.reports != 5 {
		t.Errorf("%d of %d reports are failures, want 5 of 5", r.failed, r.reports)
	}
}

func TestLinksOutlastUnicastThatOthersCannotHear(t *testing.T) {
	s, _ := bareMesh(t, "street", mesh.MCS(2), sim.Config{Seed: 1})
	deliveries := func() (sum float64) {
		g := s.Node(0).Graph()
		for i := range sim.Index(4) {
			a, _ := g.Index(topology.ID(i))
			b, _ := g.Index(topology.ID(i + 1))
			sum += g.Delivery(a, b, 0, mesh.Rate12) + g.Delivery(b, a, 0, mesh.Rate12)
		}
		return sum / 8
	}
	before := deliveries()
	addFlow(t, s, sim.Flow{From: 0, To: 4, Load: 6000})
	s.Run(30 * time.Second)
	after := deliveries()
	if after < before-0.05 {
		t.Errorf("the line's mean delivery falls from %.2f to %.2f", before, after)
	}
}

// TestSilencingARelayLeavesAShortGapInAUnicastFlow has two relays side by side on the strong site.
func TestSilencingARelayLeavesAShortGapInAUnicastFlow(t *testing.T) {
	line, err := topology.Load("strong")
	must(t, err)
	x := line.Nodes[1].Position.X
	layout, err := line.Site.Place("two relays", []mesh.Position{{}, {X: x, Y: x / 10}, {X: x, Y: -x / 10}, {X: 2 * x}})
	must(t, err)
	driver, err := medium.DriverNamed("pci")
	must(t, err)
	for seed := range uint64(*gapRuns) {
		s, err := sim.New(sim.Config{Topology: layout, Mode: node.Adhoc, NoStatus: seed%2 == 1, Seed: seed, Medium: medium.Options{Driver: driver}})
		must(t, err)
		t.Cleanup(s.Close)
		s.Run(5 * time.Second)
		var unicast, all [4]int
		s.Tap(func(f *sim.Frame) {
			if h, _, _ := wire.ParseHeader(f.Bytes); h.Receiver != mesh.Broadcast {
				unicast[f.From] += f.Packets
			}
			all[f.From] += f.Packets
		})
		flow := addFlow(t, s, sim.Flow{From: 0, To: 3, Load: []float64{15000, 30000}[seed/2%2]})
		s.Run(500 * time.Millisecond)
		relay := sim.Index(1)
		if all[2] > all[1] {
			relay = 2
		}
		if 2*unicast[0] < all[0] || 2*all[relay] < all[0]/2 {
			t.Errorf("seed %d: this is no unicast flow through a relay: of %v packets, %v went by unicast", seed, all, unicast)
		}
		s.Measure()
		s.Run(100 * time.Millisecond)
		s.Silence(relay, true)
		s.Run(800 * time.Millisecond)
		gap := flow.Result().LongestGapMs
		t.Logf("seed %d: the longest gap is %.0f ms", seed, gap)
		if must(t, s.Finish().Faults.Err()); gap > 250 {
			t.Errorf("seed %d: want at most 250 ms", seed)
		}
	}
}

func TestSoarChoosesUnicastHopByHop(t *testing.T) {
	for _, c := range []struct {
		name, spec string
		monitor    sim.Index
		// The least and the most of each of the first two nodes' packets that go by unicast.
		shares    [2][2]float64
		leastKbps float64
	}{
		// Broadcasts alone carry 15 Mb/s.
		{"strong links", "strong", -1, [2][2]float64{{0.8, 1}, {0.8, 1}}, 17000},
		{"to a monitor", "strong", 2, [2][2]float64{{0.8, 1}, {0, 0}}, 12000},
		{"weak links", "diamond", -1, [2][2]float64{{0, 0}, {0, 1}}, 500},
	} {
		s := settled(t, c.spec, sim.Config{Seed: 2, Configure: func(i sim.Index, cfg *node.Config) {
			if i != c.monitor {
				sim.Adhoc(cfg)
			}
		}})
		unicast, all := map[sim.Index]float64{}, map[sim.Index]float64{}
		s.Tap(func(f *sim.Frame) {
			if h, _, _ := wire.ParseHeader(f.Bytes); h.Receiver != mesh.Broadcast {
				unicast[f.From] += float64(f.Packets)
			}
			all[f.From] += float64(f.Packets)
		})
		s.Measure()
		addFlow(t, s, sim.Flow{From: 0, To: s.Topology().Ends.To, Load: 30000})
		s.Run(time.Second)
		r := s.Finish()
		if must(t, r.Faults.Err()); r.GoodputKbps < c.leastKbps {
			t.Errorf("%s: %.0f kb/s", c.name, r.GoodputKbps)
		}
		for i, want := range c.shares {
			if share := unicast[sim.Index(i)] / max(1, all[sim.Index(i)]); share < want[0] || share > want[1] {
				t.Errorf("%s: node %d sends %.2f of its packets by unicast", c.name, i, share)
			}
		}
	}
}
