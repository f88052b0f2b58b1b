package sim

import (
	"encoding/binary"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"time"

	"gvisor.dev/gvisor/pkg/buffer"
	"gvisor.dev/gvisor/pkg/tcpip"
	"gvisor.dev/gvisor/pkg/tcpip/header"
	"gvisor.dev/gvisor/pkg/tcpip/link/channel"
	"gvisor.dev/gvisor/pkg/tcpip/network/ipv4"
	"gvisor.dev/gvisor/pkg/tcpip/stack"
	"gvisor.dev/gvisor/pkg/tcpip/transport/tcp"
	"gvisor.dev/gvisor/pkg/waiter"

	"github.com/soarmesh/soarmesh/mesh"
)

// netstack is one end of a TCP flow: gVisor's stack on the virtual clock.
type netstack struct {
	sim    *Sim
	stack  *stack.Stack
	link   *channel.Endpoint
	ledger *ledger
	// woken is called after each of the stack's timers.
	woken func()
	// write takes each segment: it is send, or leads to it.
	write   func(header.IPv4)
	reading mesh.Time
}

const (
	nic = 1
	// linkQueue holds more segments than any send buffer does.
	linkQueue = 8192
)

func stackError(doing string, err tcpip.Error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("%s of a TCP flow: %s", doing, err)
}

func newNetstack(f *Running, l *ledger, woken func()) (*netstack, error) {
	n := &netstack{sim: f.sim, ledger: l, woken: woken, link: channel.New(linkQueue, uint32(f.sim.config.MTU), "")}
	n.write = n.send
	var seed [32]byte
	binary.BigEndian.PutUint64(seed[:], f.rng.Uint64())
	n.stack = stack.New(stack.Options{
		NetworkProtocols:   []stack.NetworkProtocolFactory{ipv4.NewProtocol},
		TransportProtocols: []stack.TransportProtocolFactory{tcp.NewProtocolCUBIC},
		Clock:              n, SecureRNG: rand.NewChaCha8(seed),
	})
	n.stack.SetRouteTable([]tcpip.Route{{Destination: header.IPv4EmptySubnet, NIC: nic}})
	if err := n.stack.CreateNIC(nic, n.link); err != nil {
		return n, stackError("making the interface", err)
	}
	address := tcpip.ProtocolAddress{Protocol: ipv4.ProtocolNumber, AddressWithPrefix: fullAddress(Address(l.from), 0).Addr.WithPrefix()}
	return n, stackError("setting the address", n.stack.AddProtocolAddress(nic, address, stack.AddressProperties{}))
}

func fullAddress(address netip.Addr, port uint16) tcpip.FullAddress {
	return tcpip.FullAddress{Addr: tcpip.AddrFrom4(address.As4()), Port: port}
}

func (n *netstack) bind(port uint16) (tcpip.Endpoint, error) {
	socket, err := n.stack.NewEndpoint(tcp.ProtocolNumber, ipv4.ProtocolNumber, new(waiter.Queue))
	if err == nil {
		err = socket.Bind(tcpip.FullAddress{Port: port})
	}
	return socket, stackError("opening a socket", err)
}

// inject returns once the stack has dealt with the packet. gVisor does that on
// goroutines of its own, and pausing waits until they have nothing left to do:
// so they never run beside the simulation, and a seed gives one result.
func (n *netstack) inject(packet []byte) {
	p := stack.NewPacketBuffer(stack.PacketBufferOptions{Payload: buffer.MakeWithData(packet)})
	n.link.InjectInbound(ipv4.ProtocolNumber, p)
	p.DecRef()
	n.stack.Pause()
	n.stack.Resume()
}

// flush passes on the segments that the stack has written.
func (n *netstack) flush() {
	for p := n.link.Read(); p != nil; p = n.link.Read() {
		view := p.ToView()
		n.write(view.AsSlice())
		view.Release()
		p.DecRef()
	}
}

// send numbers a segment for the ledger.
func (n *netstack) send(ip header.IPv4) {
	ip.SetID(uint16(len(n.ledger.sent)))
	ip.SetChecksum(0)
	ip.SetChecksum(^ip.CalculateChecksum())
	n.ledger.send(n.sim, ip)
}

// Now is part of tcpip.Clock.
func (n *netstack) Now() time.Time { return time.Unix(0, int64(n.sim.now)) }

// NowMonotonic is part of tcpip.Clock. No two readings are equal: of segments
// sent at one instant, gVisor's RACK takes the later ones for lost.
func (n *netstack) NowMonotonic() tcpip.MonotonicTime {
	n.reading = max(n.reading+1, n.sim.now)
	return tcpip.MonotonicTime{}.Add(time.Hour + time.Duration(n.reading))
}

// AfterFunc is part of tcpip.Clock.
func (n *netstack) AfterFunc(d time.Duration, action func()) tcpip.Timer {
	t := stackTimer{n.sim, n.sim.timers.add(func() {
		action()
		n.woken()
	})}
	t.Reset(d)
	return t
}

type stackTimer struct {
	sim *Sim
	id  timer
}

// Reset is a little late, as a real timer is, which makes up for NowMonotonic's lead.
func (t stackTimer) Reset(d time.Duration) {
	t.sim.timers.set(t.id, t.sim.now.Add(max(d, 0)+time.Microsecond))
}

func (t stackTimer) Stop() bool {
	pending := t.sim.timers.when(t.id) != mesh.Never
	t.sim.timers.set(t.id, mesh.Never)
	return pending
}
