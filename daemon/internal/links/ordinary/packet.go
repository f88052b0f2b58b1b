package ordinary

import (
	"encoding/binary"
	"errors"

	"github.com/soarmesh/soarmesh/daemon/internal/links"
	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/wire"
)

// A packet is a frame with an Ethernet header in place of its 802.11 header and LLC, which
// the kernel writes. So in an IBSS a broadcast goes on the air just as an injected one.
const (
	kernelHeaders = 24 + 8
	// clearSize is the rest of the frame's header.
	clearSize = 22
	ifaceAt   = 2

	// A trailer follows the frame if the interface's address is not the node's identity,
	// and gives whichever of the two is not the packet's source.
	trailerSize                     = 1 + 6
	trailerIdentity, trailerAddress = 1, 2

	// What does not fit the MTU goes in two halves. The second repeats the clear header,
	// with secondHalf set in its interface. To a monitor both are truncated frames.
	secondHalf = 0x80
	maxHalves  = 8
)

// envelope is the addresses of a packet.
type envelope struct{ to, from mesh.NodeID }

func (e envelope) append(b []byte) []byte {
	return binary.BigEndian.AppendUint16(wire.AppendID(wire.AppendID(b, e.to), e.from), wire.EtherType)
}

// appendPacket appends a whole packet, whatever the MTU. A MAC ACK goes to a frame's
// source, so only a broadcast can come from the identity.
func appendPacket(b []byte, s *links.Socket, self, station mesh.NodeID, frame []byte) []byte {
	e, kind, other := envelope{station, s.Address}, byte(trailerIdentity), self
	if station == mesh.Broadcast && s.Adhoc {
		e.from, kind, other = self, trailerAddress, s.Address
	}
	if b = append(e.append(b), frame[kernelHeaders:]...); s.Address != self {
		b = wire.AppendID(append(b, kind), other)
	}
	return b
}

// halve cuts a packet in two, and appends the second to b.
func halve(packet, b []byte) (first, second []byte) {
	const headers = links.EthernetHeader + clearSize
	middle := (len(packet) + headers) / 2
	second = append(append(b, packet[:headers]...), packet[middle:]...)
	second[len(b)+links.EthernetHeader+ifaceAt] |= secondHalf
	return packet[:middle], second
}

// unpacker turns packets back into frames.
type unpacker struct {
	bssid wire.BSSID
	frame []byte
	// firsts holds first halves, and next is the one to replace.
	firsts [maxHalves]half
	next   int
}

type half struct {
	envelope
	header wire.Header
	frame  []byte
}

// restore writes the frame that a packet begins, as if both addresses were identities.
func (u *unpacker) restore(packet []byte, self mesh.NodeID) (e envelope, ok bool) {
	if len(packet) < links.EthernetHeader+clearSize {
		return e, false
	}
	e = envelope{mesh.IDFromMAC([6]byte(packet)), mesh.IDFromMAC([6]byte(packet[6:]))}
	if e.to == mesh.Broadcast {
		self = e.to
	}
	u.frame = wire.AppendID(wire.AppendID(append(u.frame[:0], 0x08, 0, 0, 0), self), e.from)
	u.frame = append(append(u.frame, u.bssid[:]...), 0, 0, 0xaa, 0xaa, 0x03, 0, 0, 0)
	u.frame = append(u.frame, packet[links.EthernetHeader-2:]...)
	return e, true
}

// unpack returns a packet's frame, which is valid until the next call, and the address of its
// sender's interface. There is none if the packet is only a half.
func (u *unpacker) unpack(packet []byte, self mesh.NodeID) (frame []byte, station mesh.NodeID, ok bool) {
	e, ok := u.restore(packet, self)
	if !ok {
		return nil, 0, false
	}
	h, size, err := wire.ParseHeader(u.frame)
	if errors.Is(err, wire.ErrTruncated) {
		if !u.join(e, h) {
			return nil, 0, true
		}
		_, size, err = wire.ParseHeader(u.frame)
	}
	if station = e.from; err == nil && len(u.frame) == size+trailerSize {
		switch other := u.frame[size+1:]; u.frame[size] {
		case trailerIdentity:
			const senderAt = 10
			copy(u.frame[senderAt:], other)
		case trailerAddress:
			station = mesh.IDFromMAC([6]byte(other))
		}
		u.frame = u.frame[:size]
	}
	return u.frame, station, true
}

// join keeps a first half, or puts one before its second. It reports whether it did that.
func (u *unpacker) join(e envelope, h wire.Header) bool {
	second := h.Iface&secondHalf != 0
	h.Iface &^= secondHalf
	for i := range u.firsts {
		switch f := &u.firsts[i]; {
		case f.envelope != e:
		case !second:
			f.header, f.frame, u.frame = h, u.frame, f.frame
			return false
		case f.header == h:
			f.envelope, f.frame, u.frame = envelope{}, u.frame, append(f.frame, u.frame[kernelHeaders+clearSize:]...)
			return true
		}
	}
	if f := &u.firsts[u.next]; !second {
		f.envelope, f.header, f.frame, u.frame = e, h, u.frame, f.frame
		u.next = (u.next + 1) % maxHalves
	}
	return false
}
