// Package ip reads the few fields of a host's packet that routing needs, and
// writes the ICMP errors that a router owes.
package ip

import (
	"encoding/binary"
	"errors"
	"net/netip"
)

// Protocol is an IP protocol number.
type Protocol uint8

// The protocols that the mesh treats specially.
const (
	ICMP   Protocol = 1
	TCP    Protocol = 6
	UDP    Protocol = 17
	ICMPv6 Protocol = 58
)

const (
	v4HeaderSize = 20
	v6HeaderSize = 40
)

// ErrMalformed reports bytes that are not one whole IPv4 or IPv6 packet.
var ErrMalformed = errors.New("not an IP packet")

// Header is a view of a packet.
type Header struct {
	Source, Destination netip.Addr
	// Protocol is the first next header: IPv6 extensions are not followed.
	Protocol Protocol
	Payload  []byte
	// Fragment is set on every piece of a fragmented IPv4 packet, and
	// LaterFragment on all but the first.
	Fragment, LaterFragment bool
}

// Parse reads a packet's header.
func Parse(packet []byte) (Header, error) {
	switch {
	case len(packet) >= v4HeaderSize && packet[0]>>4 == 4:
		size := int(packet[0]&0xf) * 4
		if size < v4HeaderSize || size > len(packet) || int(binary.BigEndian.Uint16(packet[2:])) != len(packet) {
			return Header{}, ErrMalformed
		}
		fragment := binary.BigEndian.Uint16(packet[6:])
		return Header{
			Source:        netip.AddrFrom4([4]byte(packet[12:])),
			Destination:   netip.AddrFrom4([4]byte(packet[16:])),
			Protocol:      Protocol(packet[9]),
			Payload:       packet[size:],
			Fragment:      fragment&0x3fff != 0,
			LaterFragment: fragment&0x1fff != 0,
		}, nil
	case len(packet) >= v6HeaderSize && packet[0]>>4 == 6:
		if v6HeaderSize+int(binary.BigEndian.Uint16(packet[4:])) != len(packet) {
			return Header{}, ErrMalformed
		}
		return Header{
			Source:      netip.AddrFrom16([16]byte(packet[8:])),
			Destination: netip.AddrFrom16([16]byte(packet[24:])),
			Protocol:    Protocol(packet[6]),
			Payload:     packet[v6HeaderSize:],
		}, nil
	}
	return Header{}, ErrMalformed
}

// Conversation hashes the addresses, protocol and ports with FNV-1a.
func (h *Header) Conversation() uint32 {
	sum := uint32(2166136261)
	mix := func(bytes []byte) {
		for _, b := range bytes {
			sum = (sum ^ uint32(b)) * 16777619
		}
	}
	source, destination := h.Source.As16(), h.Destination.As16()
	mix(source[:])
	mix(destination[:])
	mix([]byte{byte(h.Protocol)})
	if (h.Protocol == TCP || h.Protocol == UDP) && !h.Fragment && len(h.Payload) >= 4 {
		mix(h.Payload[:4])
	}
	return sum ^ sum>>16
}
