// Package sim runs the daemon's own node on the lab's medium in virtual time.
// Equal inputs give equal results.
//
// Run turns a Scenario into a Result. Tests that need more make a Sim, and step it:
//
//	s, err := sim.New(sim.Config{Topology: t, Protocol: "soar"})
//	defer s.Close()
//	s.Run(sim.DefaultWarmUp)
//	flow, err := s.AddFlow(sim.Flow{From: 0, To: 4, Load: 200})
//	s.Run(time.Second)
//	s.Kill(2)
//	s.Run(time.Second)
//	result := s.Finish()
package sim

import (
	"cmp"
	"errors"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"time"

	"github.com/soarmesh/soarmesh/internal/node"
	"github.com/soarmesh/soarmesh/lab/internal/medium"
	"github.com/soarmesh/soarmesh/lab/internal/topology"
	"github.com/soarmesh/soarmesh/mesh"
)

// Index is a node's place in the topology.
type Index = topology.Index

const (
	// DefaultMTU lets a UDP payload of DefaultSize through, as in the benchmark.
	DefaultMTU = 1500
	// DefaultLatency is about what a small router needs to wake, and write a frame.
	DefaultLatency = 100 * time.Microsecond
	// MeshName is the name of every simulated mesh.
	MeshName = "soarlab"
)

// Config describes a mesh. Only Topology is required.
type Config struct {
	Topology *topology.Topology
	// Medium's own Seed is not used.
	Medium medium.Options
	// Rates are those of every radio: one is fixed, several are automatic.
	Rates                         []mesh.Rate
	Protocol, Multicast, Selector string
	MTU                           int
	// Mode is that of every radio but a baseline's: monitor or adhoc. With NoStatus,
	// their drivers report no signals, nor whether a unicast was acknowledged.
	Mode     node.Mode
	NoStatus bool
	// Latency is the mean time from a frame's being built to its reaching the
	// card. Each frame takes between half and one and a half times as long.
	Latency time.Duration
	Seed    uint64
	// Configure may change each node's configuration before it first starts.
	Configure func(i Index, cfg *node.Config)
}

// Sim is a running mesh. It is not safe for concurrent use.
type Sim struct {
	config   Config
	now      mesh.Time
	timers   timers
	medium   *medium.Medium[*frame]
	machines []*machine
	stations map[mesh.NodeID]Index
	flows    []*Running
	account  account
	window   window
	faults   Faults
	err      error

	// inbox holds the packets that hosts have yet to act on.
	inbox      []arrival
	spare      []*frame
	taps       []func(*Frame)
	filters    []Filter
	onDelivery []func(at Index, packet []byte)
	// whole is the topology to go back to after a partition.
	whole *topology.Topology
}

// Each part draws from its own stream, so that a change to one leaves the others' luck alone.
const (
	nodeStream uint64 = (iota + 1) << 48
	shellStream
	flowStream
	mobilityStream
)

func (s *Sim) random(stream uint64) *rand.Rand {
	// Seeds that differ in few bits give PCG streams that start alike.
	const odd = 0x9e3779b97f4a7c15
	return rand.New(rand.NewPCG((s.config.Seed+1)*odd, stream*odd))
}

// Address returns a node's IPv4 address.
func Address(i Index) netip.Addr {
	return netip.AddrFrom4([4]byte{10, 77, byte((i + 1) >> 8), byte(i + 1)})
}

// New starts every node at time zero.
func New(config Config) (*Sim, error) {
	if config.Topology == nil {
		return nil, errors.New("a simulation needs a topology")
	}
	if len(config.Rates) == 0 {
		config.Rates = config.Topology.DefaultRates()
	}
	if err := cmp.Or(config.Medium.Check(config.Topology), checkMode(config.Mode)); err != nil {
		return nil, err
	}
	config.MTU, config.Latency = cmp.Or(config.MTU, DefaultMTU), cmp.Or(config.Latency, DefaultLatency)
	config.Medium.Seed = config.Seed
	s := &Sim{config: config, stations: make(map[mesh.NodeID]Index)}
	s.medium = medium.New(config.Topology, config.Medium, air{s})
	for i := range config.Topology.Nodes {
		m, err := s.newMachine(Index(i))
		if err != nil {
			return nil, fmt.Errorf("node %s: %w", s.name(Index(i)), err)
		}
		s.machines, s.stations[m.config.ID] = append(s.machines, m), m.index
	}
	for _, m := range s.machines {
		if err := m.boot(); err != nil {
			return nil, fmt.Errorf("node %s: %w", s.name(m.index), err)
		}
	}
	s.Measure()
	return s, nil
}

// Close ends the goroutines that TCP flows keep.
func (s *Sim) Close() {
	for _, f := range s.flows {
		if f.tcp != nil {
			f.tcp.close()
		}
	}
}

func (s *Sim) name(i Index) string { return s.config.Topology.Nodes[i].Name }

// Now returns the true time, which no node knows.
func (s *Sim) Now() mesh.Time { return s.now }

// Topology returns the links as they are now.
func (s *Sim) Topology() *topology.Topology { return s.medium.Topology() }

// Node returns a node to read from, or nil while it is dead. Use With to change it.
func (s *Sim) Node(i Index) *node.Node { return s.machines[i].node }

// Clock returns a node's own time, to pass to its methods.
func (s *Sim) Clock(i Index) mesh.Time { return s.machines[i].clock.read(s.now) }

// With calls act on a live node, and then sends whatever that made due.
func (s *Sim) With(i Index, act func(now mesh.Time, n *node.Node)) {
	if m := s.machines[i]; m.node != nil {
		act(s.Clock(i), m.node)
		m.serve()
	}
}

// Send hands a node a packet from its host. Only the packets of flows are checked and measured.
func (s *Sim) Send(i Index, packet []byte) {
	if m := s.machines[i]; m.node != nil {
		m.node.Send(m.clock.read(s.now), packet)
		m.serve()
	}
}

// OnDelivery adds a function that gets every packet that reaches a host, to keep.
func (s *Sim) OnDelivery(handle func(at Index, packet []byte)) {
	s.onDelivery = append(s.onDelivery, handle)
}

// Run lets time pass.
func (s *Sim) Run(d time.Duration) {
	for end := s.now.Add(d); s.step(end); {
	}
}

// RunUntil lets time pass until done, which it asks every millisecond, or until
// the limit. It reports whether done came true.
func (s *Sim) RunUntil(limit time.Duration, done func() bool) bool {
	for end := s.now.Add(limit); !done(); s.Run(min(time.Millisecond, end.Sub(s.now))) {
		if s.now >= end {
			return false
		}
	}
	return true
}

// step runs the next event, or moves on to end if there is none before it.
func (s *Sim) step(end mesh.Time) bool {
	s.emptyInbox()
	id, at := s.timers.agenda.Next()
	onAir := s.medium.Deadline()
	s.now = min(at, onAir, end)
	switch s.now {
	case onAir:
		s.medium.Advance(s.now)
	case at:
		s.timers.fire(id)
	default:
		s.medium.Advance(s.now)
		return false
	}
	return true
}

// Converged reports whether every live node has a route to every other.
func (s *Sim) Converged() bool {
	for _, m := range s.machines {
		if m.node == nil {
			continue
		}
		routes, _ := m.node.Routes()
		reached := make(map[mesh.NodeID]bool, len(routes))
		for _, r := range routes {
			reached[r.Node] = true
		}
		for _, other := range s.machines {
			if other != m && other.node != nil && !reached[other.config.ID] {
				return false
			}
		}
	}
	return true
}
