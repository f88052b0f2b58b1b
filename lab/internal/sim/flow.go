package sim

import (
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"slices"
	"time"

	"gvisor.dev/gvisor/pkg/tcpip/header"

	"github.com/soarmesh/soarmesh/internal/node"
	"github.com/soarmesh/soarmesh/mesh"
)

// Traffic is what a flow sends.
type Traffic string

// The kinds of traffic.
const (
	TrafficUDP  Traffic = "udp"
	TrafficTCP  Traffic = "tcp"
	TrafficPing Traffic = "ping"
)

// The defaults of a Flow.
const (
	DefaultSize         = 1400
	DefaultPingSize     = 56
	DefaultPingInterval = 50 * time.Millisecond
)

// The limits on flows.
const (
	MaxFlows = 1000
	// minInterval bounds the work and memory of a second of one flow.
	minInterval = 20 * time.Microsecond
)

// Flow describes traffic from one host.
type Flow struct {
	From, To Index
	// Members makes it UDP to a multicast group, which they join when the flow
	// is added. To is then unused.
	Members []Index
	// Traffic is UDP if empty.
	Traffic Traffic
	// Load is the payload offered, in kb/s. With zero, UDP offers the bit rate of
	// the source's interfaces, and TCP all that it can.
	Load float64
	// Interval is the time between packets, in place of Load.
	Interval time.Duration
	// Size is the payload of a datagram or a ping, in bytes.
	Size int
	// Packets ends UDP or ping, and Bytes ends TCP. Zero is no end.
	Packets int
	Bytes   int64
	// Delay is the time from adding the flow to its first packet.
	Delay time.Duration
}

// Running is a flow in a Sim.
type Running struct {
	Flow
	// Destination is the address of To, or of the group.
	Destination netip.Addr

	sim           *Sim
	port          uint16
	rng           *rand.Rand
	forward, back ledger
	tcp           *connection
	timer         timer
	datagram      []byte
	begins, ends  mesh.Time
	ticks         int
	meter         meter
}

// AddFlow starts a flow after its Delay. Flows use the ports from 20000 up.
func (s *Sim) AddFlow(flow Flow) (*Running, error) {
	number := len(s.flows)
	f := &Running{
		Flow: flow, Destination: Address(flow.To), sim: s, port: uint16(firstPort + number),
		rng: s.random(flowStream | uint64(number)), begins: s.now.Add(flow.Delay), ends: mesh.Never,
		forward: newLedger(flow.From, flow.To), back: newLedger(flow.To, flow.From),
	}
	if err := f.complete(); err != nil {
		return nil, err
	}
	if len(f.Members) > 0 {
		f.Destination, f.forward = netip.AddrFrom4([4]byte{239, 77, byte((number + 1) >> 8), byte(number + 1)}), newLedger(f.From, f.Members...)
	}
	for _, member := range f.Members {
		if err := s.Reconfigure(member, func(c *node.Config) { c.Groups = append(slices.Clip(c.Groups), f.Destination) }); err != nil {
			return nil, err
		}
	}
	f.datagram = UDP(Address(f.From), f.Destination, f.port, pattern()[:f.Size])
	if f.Traffic == TrafficTCP {
		var err error
		if f.tcp, err = newConnection(f); err != nil {
			return nil, err
		}
	}
	f.timer = s.timers.add(f.tick)
	s.timers.set(f.timer, f.begins)
	s.flows = append(s.flows, f)
	return f, nil
}

// complete checks the flow and fills in its defaults.
func (f *Running) complete() error {
	config := &f.sim.machines[f.From].config
	if f.Traffic = cmp.Or(f.Traffic, TrafficUDP); f.Traffic == TrafficPing {
		f.Size = cmp.Or(f.Size, DefaultPingSize)
		f.Interval = cmp.Or(f.Interval, DefaultPingInterval)
	}
	largest := cmp.Or(config.MTU, node.DefaultMTU) - headersSize
	f.Size = cmp.Or(f.Size, min(DefaultSize, largest))
	switch {
	case len(f.sim.flows) == MaxFlows:
		return fmt.Errorf("more than %d flows, which is the limit", MaxFlows)
	case !slices.Contains([]Traffic{TrafficUDP, TrafficTCP, TrafficPing}, f.Traffic):
		return fmt.Errorf("unknown traffic %q; use udp, tcp or ping", f.Traffic)
	case len(f.Members) > 0 && f.Traffic != TrafficUDP:
		return fmt.Errorf("a group cannot be sent %s; use udp", f.Traffic)
	case f.Size < minSize || f.Size > largest:
		return fmt.Errorf("a payload of %d bytes does not fit; give a size from %d to %d, or raise the MTU", f.Size, minSize, largest)
	case !(f.Load >= 0) || f.Interval < 0 || f.Delay < 0:
		return errors.New("a flow's load, interval or delay is below zero; give a positive one")
	}
	load := f.Load
	if load == 0 && f.Traffic == TrafficUDP {
		for _, iface := range config.Interfaces {
			load += 1000 * slices.MaxFunc(iface.Rates, func(a, b mesh.Rate) int { return cmp.Compare(a.Mbps(), b.Mbps()) }).Mbps()
		}
	}
	if f.Interval == 0 && load > 0 {
		f.Interval = max(1, time.Duration(min(8e6*float64(f.Size)/load, float64(24*time.Hour))))
	}
	if f.Interval > 0 && f.Interval < minInterval {
		if f.Load > 0 || load == 0 {
			return fmt.Errorf("a flow offers more than %d packets a second, which is the limit; lower its load", int(time.Second/minInterval))
		}
		f.Interval = minInterval
	}
	return nil
}

// Stop ends the flow's sending. What is on its way goes on.
func (f *Running) Stop() {
	f.ends = min(f.ends, f.sim.now)
	f.sim.timers.set(f.timer, mesh.Never)
}

func (f *Running) tick() {
	s, number := f.sim, f.ticks
	f.ticks++
	if f.Interval > 0 {
		// Jitter keeps flows from falling into step with each other or with a timer.
		jitter := time.Duration(f.rng.Float64() * float64(min(f.Interval/4, time.Millisecond)))
		s.timers.set(f.timer, f.begins.Add(time.Duration(f.ticks)*f.Interval+jitter))
	}
	binary.BigEndian.PutUint32(f.datagram[headersSize:], uint32(number))
	switch f.Traffic {
	case TrafficTCP:
		f.tcp.pump()
		return
	case TrafficPing:
		f.forward.send(s, echo(Address(f.From), f.Destination, header.ICMPv4Echo, f.port, f.datagram[headersSize:]))
	default:
		f.forward.send(s, f.datagram)
	}
	if f.ticks == f.Packets {
		f.Stop()
	}
}

// receive checks and measures a packet, and reports whether its host will answer.
func (f *Running) receive(at Index, ip header.IPv4) bool {
	s, l := f.sim, &f.forward
	if f.Traffic != TrafficUDP && ip.SourceAddress().As4() == Address(f.To).As4() {
		l = &f.back
	}
	number, r := l.check(&s.faults, at, ip)
	if r == nil {
		return false
	}
	if s.window.open() {
		f.meter.packets++
	}
	switch {
	case f.Traffic == TrafficPing && l == &f.back:
		request := binary.BigEndian.Uint32(ip[headersSize+minSize:])
		f.arrived(r, f.forward.sent[request])
		f.progressed(f.Size)
		return false
	case f.Traffic == TrafficUDP:
		f.arrived(r, l.sent[number])
		f.progressed(f.Size)
		return false
	case f.Traffic == TrafficTCP && l == &f.forward:
		f.arrived(r, l.sent[number])
	}
	return true
}

func (f *Running) answer(at Index, packet []byte) {
	if f.tcp != nil {
		f.tcp.receive(at, packet)
		return
	}
	// A reply carries its own number, and then the request's.
	payload := binary.BigEndian.AppendUint32(make([]byte, 0, f.Size+minSize), uint32(len(f.back.sent)))
	payload = append(payload, packet[headersSize:]...)[:max(f.Size, 2*minSize)]
	f.back.send(f.sim, echo(f.Destination, Address(f.From), header.ICMPv4EchoReply, f.port, payload))
}
