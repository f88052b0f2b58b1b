package links

import (
	"sync/atomic"

	"golang.org/x/sys/unix"

	"github.com/soarmesh/soarmesh/daemon/internal/nl80211"
	"github.com/soarmesh/soarmesh/daemon/internal/rawio"
	"github.com/soarmesh/soarmesh/internal/control"
	"github.com/soarmesh/soarmesh/internal/node"
	"github.com/soarmesh/soarmesh/internal/pacing"
	"github.com/soarmesh/soarmesh/internal/radiotap"
	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/wire"
)

// Socket is an open interface, on its way from a Device to a Port.
type Socket struct {
	FD rawio.FD
	// Outlet is nil unless the Kind is Ordinary. Adhoc is then set in an IBSS.
	Outlet *Outlet
	Adhoc  bool
	// Signals goes with an Outlet, since its packets come with none. The Device keeps it fresh.
	Signals *atomic.Pointer[nl80211.Signals]
	// MTU and Address are the interface's own.
	MTU     int
	Address mesh.NodeID
	// FrameLimit is zero unless it carries frames longer than the Request's MaxFrame.
	FrameLimit int
}

// Port sends and receives one interface's frames. It outlives its sockets.
type Port struct {
	// Tap, if set, sees each frame sent or received as a radiotap packet in two parts.
	Tap func(head, tail []byte)

	Iface  mesh.Iface
	Self   mesh.NodeID
	Socket Socket
	Card   pacing.Card
	// Queue is used with an Outlet.
	Queue    pacing.Queue
	Counters control.FrameCounters
	// Buffer is empty, with room for a Link to build a packet in.
	Buffer []byte
	// Codings are those of the HT frames that it sends now.
	Codings radiotap.HT
	// Refusal is why the kernel refused the latest frame, or zero.
	Refusal unix.Errno

	link Link
}

// NewPort returns a Port with no socket yet.
func NewPort(iface mesh.Iface, self mesh.NodeID, link Link) *Port {
	return &Port{Iface: iface, Self: self, link: link, Socket: Socket{FD: -1}, Buffer: make([]byte, 0, MaxPacket)}
}

// Up reports whether there is a socket. It stays the Device's to close.
func (p *Port) Up() bool { return p.Socket.FD >= 0 }

// Detach forgets the socket and the frames in the card.
func (p *Port) Detach() {
	p.Socket.FD, p.Socket.Outlet, p.Queue = -1, nil, pacing.Queue{}
	p.Card.Clear()
}

// Send sends a frame, and reports whether the interface is still there. Either
// way the card will release it once.
func (p *Port) Send(now mesh.Time, t node.Transmission) bool {
	if p.Refusal = p.link.Send(p, now, t); p.Refusal != 0 {
		p.Counters.SendErrors++
		if p.Socket.Outlet != nil && t.Receiver != mesh.Broadcast {
			p.Queue.AddUnicast(now, pacing.Written{Counter: t.Counter, Rate: t.AirRate, Size: len(t.Frame)})
		} else {
			h, _, _ := wire.ParseHeader(t.Frame)
			p.Card.Add(now, h.Counter, t.AirRate, len(t.Frame), true)
		}
	}
	return p.Refusal != unix.ENETDOWN && p.Refusal != unix.ENXIO && p.Refusal != unix.ENODEV
}

// Accept takes a packet from the socket, and returns the frame in it if that is
// one for the node.
func (p *Port) Accept(now mesh.Time, packet []byte) ([]byte, wire.Reception, bool) {
	return p.link.Accept(p, now, packet)
}

// Drain follows the frames that have left an Outlet.
func (p *Port) Drain(now mesh.Time) {
	if p.Socket.Outlet != nil {
		p.link.(Drainer).Drain(p, now)
	}
}

// Count adds a Link's frame to one of the Counters, and shows it to the Tap.
func (p *Port) Count(counter *uint64, head, tail []byte) {
	*counter++
	if p.Tap != nil {
		p.Tap(head, tail)
	}
}

// Status returns what the Port knows of its interface.
func (p *Port) Status() control.Interface {
	s := control.Interface{Up: p.Up(), Pacing: p.Card.Mode(), FrameLimit: p.Socket.FrameLimit, FrameCounters: p.Counters}
	s.STBC, s.LDPC = p.Codings&radiotap.STBC != 0, p.Codings&radiotap.LDPC != 0
	s.EchoTimeouts = p.Card.Timeouts()
	if p.Refusal != 0 {
		s.Refusal = p.Refusal.Error()
	}
	return s
}
