package nodetest

import (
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
