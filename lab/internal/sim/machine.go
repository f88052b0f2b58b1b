package sim

import (
	"math/rand/v2"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/soarmesh/soarmesh/internal/node"
	"github.com/soarmesh/soarmesh/internal/pacing"
	"github.com/soarmesh/soarmesh/lab/internal/baseline/etxunicast"
	"github.com/soarmesh/soarmesh/lab/internal/medium"
	"github.com/soarmesh/soarmesh/lab/internal/topology"
	"github.com/soarmesh/soarmesh/linkstate"
	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/wire"
)

// A node that asks spinLimit times in a row to be woken within spinGap is
// spinning, and is made to wait spinPause.
const (
	spinGap   = 2 * time.Microsecond
	spinLimit = 5
	spinPause = 50 * time.Microsecond
)

// A machine that aggregates stands for a kernel mesh on an 802.11n card.
const (
	// kernelHeaders is a QoS header and LLC, which take the air in place of soard's header and seal.
	kernelHeaders = 26 + 8
	// kernelProbeRate is the mcast_rate that operators set. Links that only slower probes cross are not worth a route.
	kernelProbeRate = mesh.Rate12
)

// machine is the shell round one node: what soard is in the real world.
type machine struct {
	sim    *Sim
	index  Index
	config node.Config
	// kernel is set if it began with one of the baselines.
	kernel bool
	// aggregates is set if it leaves its unicast frames to an 802.11n card.
	aggregates bool
	// node is nil while the machine is off.
	node  *node.Node
	boots uint64
	clock clock
	rng   *rand.Rand
	down  [mesh.MaxIfaces]bool
	// cards follow the frames of the interfaces that are paced.
	cards   [mesh.MaxIfaces]pacing.Card
	sockets [mesh.MaxIfaces]socket

	wake, handOver timer
	hurried        int
	// outgoing holds the frames on their way to the cards, oldest first.
	outgoing []*frame
}

// frame is the payload that the medium carries.
type frame struct {
	bytes    []byte
	iface    mesh.Iface
	rate     mesh.Rate
	receiver mesh.NodeID
	counter  wire.Counter
	usage    wire.Usage
	packets  int
	ready    mesh.Time
	// seen and charge are of its latest transmission.
	seen   *Frame
	charge charge
}

func (s *Sim) newMachine(i Index) (*machine, error) {
	n := &s.config.Topology.Nodes[i]
	m := &machine{sim: s, index: i, rng: s.random(shellStream | uint64(i)), config: node.Config{
		ID: topology.ID(i), Name: strings.ToValidUTF8(n.Name[:min(len(n.Name), linkstate.MaxName)], ""),
		Mesh: MeshName, MTU: s.config.MTU, Position: n.Position,
		Protocol: s.config.Protocol, Multicast: s.config.Multicast, Selector: s.config.Selector,
		Addresses: []netip.Addr{Address(i)}, Extra: slices.Clone(baselines), ExtraMulticasts: slices.Clone(multicastBaselines),
	}}
	for _, channel := range n.Channels {
		iface := node.Interface{Name: "radio", Channel: channel, Rates: s.config.Rates, Abilities: linkstate.Abilities{FrameLimit: wire.MaxFrame}}
		if channel == topology.Cable {
			iface = node.Interface{Name: "cable", Rates: []mesh.Rate{mesh.Wired}}
		}
		iface.Name += string(rune('0' + len(m.config.Interfaces)))
		m.config.Interfaces = append(m.config.Interfaces, iface)
	}
	if s.config.Mode == node.Adhoc {
		Adhoc(&m.config)
	}
	if s.config.Configure != nil {
		s.config.Configure(i, &m.config)
	}
	m.kernel = IsBaseline(m.config.Protocol)
	m.aggregates = s.config.Topology.Site != nil && m.config.Protocol == etxunicast.Name
	if m.aggregates {
		for i := range m.config.Interfaces {
			iface := &m.config.Interfaces[i]
			iface.CardLimit = node.MaxCardLimit
			if len(iface.Rates) > 1 {
				iface.Rates = []mesh.Rate{kernelProbeRate}
			}
		}
	}
	if err := m.planAdhoc(); err != nil {
		return nil, err
	}
	for i := range m.config.Interfaces {
		if m.paced(mesh.Iface(i)) || m.adhoc(mesh.Iface(i)) {
			m.config.Interfaces[i].Card = &m.cards[i]
		}
	}
	m.wake, m.handOver = s.timers.add(m.advance), s.timers.add(m.submit)
	return m, nil
}

func (m *machine) boot() error {
	s := m.sim
	// Each boot has its own origin of time, so that comparing clocks cannot work by luck.
	m.clock.base, m.clock.since = mesh.Time(time.Second)+mesh.Time(m.rng.Int64N(int64(time.Hour))), s.now
	m.boots++
	n, err := node.New(m.clock.read(s.now), m.config, s.random(nodeStream|m.boots<<24|uint64(m.index)), m)
	if err != nil {
		return err
	}
	m.node, m.down = n, [mesh.MaxIfaces]bool{}
	s.timers.set(m.wake, s.now)
	return nil
}

func (m *machine) advance() {
	s := m.sim
	m.node.Advance(m.clock.read(s.now))
	if m.serve(); s.timers.when(m.wake) > s.now.Add(spinGap) {
		m.hurried = 0
	} else if m.hurried++; m.hurried >= spinLimit {
		s.faults.Spins++
		s.timers.set(m.wake, s.now.Add(spinPause))
	}
}

// serve must follow every call that changes the node.
func (m *machine) serve() {
	s, now := m.sim, m.clock.read(m.sim.now)
	deadline := mesh.Never
	for i := range m.config.Interfaces {
		for m.cards[i].Release(now) {
			m.node.Sent(now, mesh.Iface(i), false)
		}
		m.releaseUnicast(now, mesh.Iface(i))
		for !m.down[i] {
			tx, ok := m.node.Pull(now, mesh.Iface(i))
			if !ok {
				break
			}
			m.write(mesh.Iface(i), &tx)
		}
		deadline = min(deadline, m.cards[i].Deadline(), m.sockets[i].queue.Deadline())
	}
	if at := max(s.now, m.clock.reaches(min(deadline, m.node.Deadline()))); at != s.timers.when(m.wake) {
		s.timers.set(m.wake, at)
	}
}

func (m *machine) write(iface mesh.Iface, tx *node.Transmission) {
	s := m.sim
	var f *frame
	if last := len(s.spare) - 1; last >= 0 {
		f, s.spare = s.spare[last], s.spare[:last]
	} else {
		f = new(frame)
	}
	*f = frame{
		bytes: append(f.bytes[:0], tx.Frame...), iface: iface, rate: tx.Rate,
		receiver: tx.Receiver, counter: tx.Counter, usage: tx.Usage, packets: tx.Packets,
		ready: s.now.Add(time.Duration((0.5 + m.rng.Float64()) * float64(s.config.Latency))),
	}
	if m.aggregated(f) {
		f.usage[wire.UseHeader] = kernelHeaders
	}
	if m.adhoc(iface) {
		m.writeAdhoc(iface, tx)
	} else if m.paced(iface) {
		m.cards[iface].Add(m.clock.read(s.now), f.counter, tx.AirRate, len(f.bytes), false)
	}
	if m.outgoing = append(m.outgoing, f); len(m.outgoing) == 1 {
		s.timers.set(m.handOver, f.ready)
	}
}

func (m *machine) aggregated(f *frame) bool { return m.aggregates && f.receiver != mesh.Broadcast }

// paced reports whether an interface injects through a driver with habits, as soard's
// would. An ideal driver's echo needs no judging, and a baseline stands for the kernel.
func (m *machine) paced(iface mesh.Iface) bool {
	return !m.kernel && !m.adhoc(iface) && !m.sim.config.Medium.Driver.Ideal() && m.config.Interfaces[iface].Channel != topology.Cable
}

// submit hands the card the oldest frame.
func (m *machine) submit() {
	s, f := m.sim, m.outgoing[0]
	if m.outgoing = slices.Delete(m.outgoing, 0, 1); len(m.outgoing) > 0 {
		s.timers.set(m.handOver, max(s.now, m.outgoing[0].ready))
	}
	from, size := s.medium.Station(m.index, f.iface), len(f.bytes)
	unicast := m.adhoc(f.iface) && f.receiver != mesh.Broadcast
	if m.aggregated(f) {
		size = kernelHeaders + f.usage[wire.UseData]
	} else if unicast {
		size += qosField
	}
	class := medium.BestEffort
	if m.adhoc(f.iface) && !unicast {
		class = medium.Voice // The kernel queues broadcasts apart, so they overtake unicast.
	}
	s.medium.Submit(s.now, from, medium.Frame[*frame]{
		To: s.addressee(from, f.receiver), Size: size, Rate: f.rate, Class: class, Payload: f,
		Injected: m.paced(f.iface), Aggregate: m.aggregated(f) || unicast,
	})
}

// addressee finds the station that has an address, on the sender's channel.
func (s *Sim) addressee(from medium.Station, id mesh.NodeID) medium.Station {
	if id == mesh.Broadcast {
		return medium.Broadcast
	}
	if i, ok := s.stations[id]; ok {
		if iface, ok := s.config.Topology.Nodes[i].Iface(s.medium.Channel(from)); ok && s.machines[i].listens(iface) {
			return s.medium.Station(i, iface)
		}
	}
	return medium.Nobody
}

func (m *machine) listens(iface mesh.Iface) bool { return m.node != nil && !m.down[iface] }

// flush forgets the frames that an interface has yet to send.
func (m *machine) flush(iface mesh.Iface) {
	s := m.sim
	m.cards[iface].Clear()
	m.sockets[iface] = socket{}
	s.medium.Flush(s.now, s.medium.Station(m.index, iface))
	if m.outgoing = slices.DeleteFunc(m.outgoing, func(f *frame) bool { return f.iface == iface }); len(m.outgoing) == 0 {
		s.timers.set(m.handOver, mesh.Never)
	}
}
