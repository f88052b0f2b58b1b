// Package links connects the node to its interfaces. A Device does the slow
// work of setting one up and keeping it so. A Port moves its frames, and
// belongs to the event loop.
package links

import (
	"encoding/binary"
	"errors"

	"golang.org/x/sys/unix"

	"github.com/soarmesh/soarmesh/daemon/internal/rawio"
	"github.com/soarmesh/soarmesh/internal/control"
	"github.com/soarmesh/soarmesh/internal/pacing"
	"github.com/soarmesh/soarmesh/internal/radiotap"
	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/wire"
)

// Socket is an open interface, on its way from a Device to a Port.
type Socket struct {
	FD rawio.FD
	// MTU and Address are the interface's own.
	MTU     int
	Address mesh.NodeID
}

// Port sends and receives one interface's frames. It outlives its sockets.
type Port struct {
	// Tap, if set, sees each frame sent or received as a radiotap packet in two parts.
	Tap func(head, tail []byte)

	iface    mesh.Iface
	self     mesh.NodeID
	fd       rawio.FD
	cable    *cable
	card     pacing.Card
	headers  [256][]byte
	actual   [256]mesh.Rate
	out      []byte
	counters control.FrameCounters
	refusal  unix.Errno
}

// NewPort returns a Port with no socket yet.
func NewPort(iface mesh.Iface, kind Kind, self mesh.NodeID, bssid wire.BSSID) *Port {
	p := &Port{iface: iface, self: self, fd: -1, out: make([]byte, 0, MaxPacket)}
	if kind == Ethernet {
		p.cable, p.headers[mesh.Wired] = &cable{bssid: bssid}, radiotap.Bare()
		return p
	}
	// The node may send at a rate that it was not given, if the driver imposes it.
	for rate := range mesh.Wired {
		if header, err := radiotap.TransmitHeader(rate); err == nil {
			p.headers[rate] = header
		}
	}
	return p
}

// Attach starts to use a socket, which stays the Device's to close.
func (p *Port) Attach(s Socket) {
	p.fd = s.FD
	if p.cable != nil {
		p.cable.mtu, p.cable.address = s.MTU, s.Address
	}
}

// Detach forgets the socket and the frames in the card.
func (p *Port) Detach() {
	p.fd = -1
	p.card.Clear()
}

// FD returns the socket, if there is one.
func (p *Port) FD() (rawio.FD, bool) { return p.fd, p.fd >= 0 }

// SetActualRate paces the frames asked for at one rate by the rate that they
// really have. Zero takes the driver at its word again.
func (p *Port) SetActualRate(asked, actual mesh.Rate) { p.actual[asked] = actual }

// Send injects a frame, and reports whether the interface is still there.
// Either way Release will be true once for it.
func (p *Port) Send(now mesh.Time, frame []byte, rate mesh.Rate) bool {
	var errno unix.Errno
	if p.cable == nil {
		errno = p.fd.Write(append(append(p.out, p.headers[rate]...), frame...))
	} else {
		for offset := 0; offset < len(frame) && errno == 0; {
			var piece []byte
			piece, offset = p.cable.appendPiece(p.out, frame, offset)
			errno = p.fd.Write(piece)
		}
	}
	if p.refusal = errno; errno != 0 {
		p.counters.SendErrors++
	} else {
		p.counters.Sent++
		if p.Tap != nil {
			p.Tap(p.headers[rate], frame)
		}
	}
	if p.cable != nil && errno == 0 {
		p.card.AddGone()
		return true
	}
	if actual := p.actual[rate]; actual != 0 {
		rate = actual
	}
	h, _, _ := wire.ParseHeader(frame)
	p.card.Add(now, h.Counter, rate, len(frame), errno != 0)
	return errno != unix.ENETDOWN && errno != unix.ENXIO && errno != unix.ENODEV
}

// Accept takes a packet from the socket, and returns the frame in it if that is
// one for the node.
func (p *Port) Accept(now mesh.Time, packet []byte) ([]byte, wire.Reception, bool) {
	if p.cable != nil {
		frame, ok := p.cable.join(now, packet)
		if !ok {
			p.counters.Malformed++
		} else if frame != nil {
			p.received(p.headers[mesh.Wired], frame)
		}
		return frame, wire.Reception{Iface: p.iface, Rate: mesh.Wired}, frame != nil
	}
	r, err := radiotap.Parse(packet)
	switch {
	case err != nil:
		p.counters.Malformed++
	case r.Echo:
		if h, _, _ := wire.ParseHeader(r.Frame); h.Sender == p.self && h.Iface == p.iface {
			p.counters.Echoes++
			p.card.Echo(now, h.Counter)
		}
	case r.BadFCS:
		p.counters.BadFCS++
	default:
		if r.Rate != 0 {
			p.card.Heard(r.Rate, len(r.Frame))
		}
		p.received(packet, nil)
		// Some drivers flag an FCS that they have removed. What was cut off is
		// then the frame's own end, which its length field asks for.
		if _, _, err := wire.ParseHeader(r.Frame); errors.Is(err, wire.ErrTruncated) {
			r.Frame = packet[binary.LittleEndian.Uint16(packet[2:]):]
		}
		return r.Frame, wire.Reception{Iface: p.iface, Rate: r.Rate, Signal: r.Signal}, true
	}
	return nil, wire.Reception{}, false
}

func (p *Port) received(head, tail []byte) {
	p.counters.Received++
	if p.Tap != nil {
		p.Tap(head, tail)
	}
}

// Release reports whether the oldest frame in the card has left, and forgets it if so.
func (p *Port) Release(now mesh.Time) bool { return p.card.Release(now) }

// Deadline returns when Release will be true at the latest.
func (p *Port) Deadline() mesh.Time { return p.card.Deadline() }

// PortStatus is a Port's state at one moment.
type PortStatus struct {
	control.FrameCounters
	// Pacing is empty for a cable.
	Pacing pacing.Mode
	// Refusal is why the kernel refused the latest frame, or zero.
	Refusal unix.Errno
}

// Status returns the Port's state.
func (p *Port) Status() PortStatus {
	s := PortStatus{FrameCounters: p.counters, Refusal: p.refusal}
	s.EchoTimeouts = p.card.Timeouts()
	if p.cable == nil {
		s.Pacing = p.card.Mode()
	}
	return s
}
