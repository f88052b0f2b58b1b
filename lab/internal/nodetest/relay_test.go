package nodetest

import (
	"bytes"
	"math/rand/v2"
	"net/netip"
	"runtime"
	"syscall"
	"testing"
	"time"

	"github.com/soarmesh/soarmesh/internal/node"
	"github.com/soarmesh/soarmesh/lab/internal/sim"
	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/wire"
)

type noHost struct{}

func (noHost) Deliver([]byte) {}

var relayKeys = []wire.Key{{1}}

func lineNode(t testing.TB, i int) *node.Node {
	n, err := node.New(0, node.Config{
		ID: mesh.NodeID(i + 1), Keys: relayKeys, MTU: 1500, Addresses: []netip.Addr{sim.Address(sim.Index(i))},
		Interfaces: []node.Interface{{Channel: 1, Rates: []mesh.Rate{mesh.Rate6}}},
	}, rand.New(rand.NewPCG(1, uint64(i))), noHost{})
	must(t, err)
	return n
}

// event is a frame heard, a frame gone from the card, or else a timer.
type event struct {
	at    mesh.Time
	heard []byte
	sent  bool
}

// apply does what a shell does, and passes on each frame.
func (e *event) apply(n *node.Node, frame []byte, transmit func([]byte)) mesh.Time {
	switch {
	case e.heard != nil:
		n.Receive(e.at, wire.Reception{Rate: mesh.Rate6}, frame)
	case e.sent:
		n.Sent(e.at, 0, false)
	default:
		n.Advance(e.at)
	}
	for tx, ok := n.Pull(e.at, 0); ok; tx, ok = n.Pull(e.at, 0) {
		transmit(tx.Frame)
	}
	n.Routes()
	return n.Deadline()
}

// record returns all that the middle of three nodes meets while it relays a
// saturating flow. A node is deterministic, so a new one can relive it.
func record(t testing.TB) (warmUp, steady []event) {
	const second = mesh.Time(time.Second)
	type queued struct {
		from  int
		frame []byte
	}
	nodes := []*node.Node{lineNode(t, 0), lineNode(t, 1), lineNode(t, 2)}
	var due [3]mesh.Time
	var air []queued
	var events []event
	ends := mesh.Never
	give := func(i int, e event) {
		if i == 1 {
			events = append(events, e)
		}
		due[i] = e.apply(nodes[i], e.heard, func(frame []byte) { air = append(air, queued{i, bytes.Clone(frame)}) })
	}
	packet := sim.UDP(sim.Address(0), sim.Address(2), 9, make([]byte, 1400))
	for now := mesh.Time(0); now < 60*second; now = min(ends, due[0], due[1], due[2]) {
		if warmUp == nil && now > 40*second {
			warmUp, events = events, nil
		}
		if now > 30*second {
			nodes[0].Send(now, packet)
			due[0] = now
		}
		if now == ends {
			q := air[0]
			air, ends = air[1:], mesh.Never
			for i := range nodes {
				if i == q.from {
					give(i, event{at: now, sent: true})
				} else if i == 1 || q.from == 1 {
					give(i, event{at: now, heard: q.frame})
				}
			}
		}
		for i := range nodes {
			if due[i] <= now {
				give(i, event{at: now})
			}
		}
		if ends == mesh.Never && len(air) > 0 {
			ends = now.Add(mesh.Rate6.Cost(len(air[0].frame)))
		}
	}
	return warmUp, events
}

func warmRelay(t testing.TB, warmUp []event) *node.Node {
	n := lineNode(t, 1)
	for _, e := range warmUp {
		e.apply(n, e.heard, func([]byte) {})
	}
	return n
}

// socket stands in for the radio. Only the relay's end of it is timed.
type socket struct {
	fds    [2]int
	buffer [wire.MaxFrame]byte
	spent  time.Duration
}

func (s *socket) write(frame []byte) { _, _ = syscall.Write(s.fds[0], frame) }

func (s *socket) play(e *event, relay func(frame []byte)) {
	if e.heard != nil {
		_, _ = syscall.Write(s.fds[1], e.heard)
	}
	start, size := time.Now(), 0
	if e.heard != nil {
		size, _ = syscall.Read(s.fds[0], s.buffer[:])
	}
	relay(s.buffer[:size])
	s.spent += time.Since(start)
	for size = 1; size > 0; {
		size, _ = syscall.Read(s.fds[1], s.buffer[:])
	}
}

// BenchmarkRelay sets a relay's whole work, with its ACKs, timers and link state,
// beside a bare loop that reads, unseals, seals and writes each data frame.
func BenchmarkRelay(b *testing.B) {
	warmUp, steady := record(b)
	fds, err := syscall.Socketpair(syscall.AF_UNIX, syscall.SOCK_DGRAM|syscall.SOCK_NONBLOCK, 0)
	must(b, err)
	defer syscall.Close(fds[0])
	defer syscall.Close(fds[1])
	sealer, err := wire.NewSealer("", relayKeys)
	must(b, err)
	s, out := &socket{fds: fds}, make([]byte, 0, wire.MaxFrame)
	relay, bare := time.Hour, time.Hour
	var packets uint64
	var before, after runtime.MemStats
	for b.Loop() {
		n := warmRelay(b, warmUp)
		s.spent, packets = 0, n.Counters().PacketsRelayed
		runtime.ReadMemStats(&before)
		for i := range steady {
			s.play(&steady[i], func(frame []byte) { steady[i].apply(n, frame, s.write) })
		}
		runtime.ReadMemStats(&after)
		relay, s.spent, packets = min(relay, s.spent), 0, n.Counters().PacketsRelayed-packets
		for i := range steady {
			if len(steady[i].heard) > 1400 {
				s.play(&steady[i], func(frame []byte) {
					h, body, _ := sealer.Open(frame)
					s.write(sealer.Seal(out, h, body))
				})
			}
		}
		bare = min(bare, s.spent)
	}
	b.ReportMetric(float64(relay)/float64(packets), "relay-ns/packet")
	b.ReportMetric(float64(bare)/float64(packets), "bare-ns/packet")
	b.ReportMetric(float64(relay)/float64(bare), "ratio")
	b.ReportMetric(float64(after.Mallocs-before.Mallocs)/float64(packets), "allocs/packet")
}
