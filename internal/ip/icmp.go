package ip

import (
	"encoding/binary"
	"net/netip"
)

// An error quotes as much of the packet as keeps it within these sizes
// (RFC 1812 and RFC 4443).
const (
	v4ErrorLimit = 576
	v6ErrorLimit = 1280
	icmpSize     = 8
	hopLimit     = 64
)

// Unreachable appends to dst the ICMP error for a packet with no route. It
// appends nothing where the standards forbid an error.
func Unreachable(dst, packet []byte) []byte {
	return appendError(dst, packet, [2]byte{3, 1}, [2]byte{1, 3}, 0)
}

// TooBig is like Unreachable for a packet longer than mtu.
func TooBig(dst, packet []byte, mtu int) []byte {
	return appendError(dst, packet, [2]byte{3, 4}, [2]byte{2, 0}, uint32(mtu))
}

// appendError speaks in the destination's name, because Linux drops an IPv4
// packet that arrives on a TUN device from one of the host's own addresses.
func appendError(dst, packet []byte, v4Kind, v6Kind [2]byte, rest uint32) []byte {
	h, err := Parse(packet)
	if err != nil || !deservesError(&h) {
		return dst
	}
	from, to := h.Destination.AsSlice(), h.Source.AsSlice()
	start, kind, pseudoHeader := len(dst), v4Kind, uint32(0)
	if h.Source.Is4() {
		packet = packet[:min(len(packet), v4ErrorLimit-v4HeaderSize-icmpSize)]
		dst = binary.BigEndian.AppendUint16(append(dst, 0x45, 0xc0), uint16(v4HeaderSize+icmpSize+len(packet)))
		dst = append(append(append(dst, 0, 0, 0, 0, hopLimit, byte(ICMP), 0, 0), from...), to...)
		binary.BigEndian.PutUint16(dst[start+10:], Checksum(0, dst[start:]))
	} else {
		packet = packet[:min(len(packet), v6ErrorLimit-v6HeaderSize-icmpSize)]
		dst = binary.BigEndian.AppendUint16(append(dst, 0x60, 0, 0, 0), uint16(icmpSize+len(packet)))
		dst = append(append(append(dst, byte(ICMPv6), hopLimit), from...), to...)
		kind = v6Kind
		pseudoHeader = uint32(^Checksum(uint32(icmpSize+len(packet))+uint32(ICMPv6), dst[start+8:]))
	}
	start = len(dst)
	dst = append(binary.BigEndian.AppendUint32(append(dst, kind[0], kind[1], 0, 0), rest), packet...)
	binary.BigEndian.PutUint16(dst[start+2:], Checksum(pseudoHeader, dst[start:]))
	return dst
}

func deservesError(h *Header) bool {
	if h.LaterFragment || !unicast(h.Source) || !unicast(h.Destination) {
		return false
	}
	if h.Protocol != ICMP && h.Protocol != ICMPv6 {
		return true
	}
	if len(h.Payload) == 0 {
		return false
	}
	kind := h.Payload[0]
	if h.Protocol == ICMPv6 {
		return kind >= 128
	}
	return kind != 3 && kind != 4 && kind != 5 && kind != 11 && kind != 12
}

func unicast(a netip.Addr) bool { return a.IsGlobalUnicast() || a.IsLinkLocalUnicast() }

// Checksum returns the Internet checksum of b, added to a partial sum.
func Checksum(sum uint32, b []byte) uint16 {
	for ; len(b) >= 2; b = b[2:] {
		sum += uint32(binary.BigEndian.Uint16(b))
	}
	if len(b) == 1 {
		sum += uint32(b[0]) << 8
	}
	for sum>>16 != 0 {
		sum = sum&0xffff + sum>>16
	}
	return ^uint16(sum)
}
