package sim

import (
	"encoding/binary"
	"net/netip"

	"gvisor.dev/gvisor/pkg/tcpip"
	"gvisor.dev/gvisor/pkg/tcpip/checksum"
	"gvisor.dev/gvisor/pkg/tcpip/header"
)

const (
	// firstPort plus a flow's number is its port at both ends, or its ping's identifier.
	firstPort = 20_000
	// Both UDP and ICMP echo have eight bytes of header.
	headersSize = header.IPv4MinimumSize + 8
	// A payload starts with the packet's number.
	minSize = 4
	hops    = 64
)

func newPacket(from, to netip.Addr, protocol tcpip.TransportProtocolNumber, payload []byte) header.IPv4 {
	ip := header.IPv4(append(make([]byte, headersSize, headersSize+len(payload)), payload...))
	ip.Encode(&header.IPv4Fields{
		TotalLength: uint16(len(ip)), Flags: header.IPv4FlagDontFragment, TTL: hops, Protocol: uint8(protocol),
		SrcAddr: tcpip.AddrFrom4(from.As4()), DstAddr: tcpip.AddrFrom4(to.As4()),
	})
	ip.SetChecksum(^ip.CalculateChecksum())
	return ip
}

// UDP returns an IPv4 datagram for Sim.Send, with one port at both ends and no checksum.
func UDP(from, to netip.Addr, port uint16, payload []byte) []byte {
	ip := newPacket(from, to, header.UDPProtocolNumber, payload)
	header.UDP(ip.Payload()).Encode(&header.UDPFields{SrcPort: port, DstPort: port, Length: ip.PayloadLength()})
	return ip
}

func echo(from, to netip.Addr, kind header.ICMPv4Type, identifier uint16, payload []byte) []byte {
	ip := newPacket(from, to, header.ICMPv4ProtocolNumber, payload)
	icmp := header.ICMPv4(ip.Payload())
	icmp.SetType(kind)
	icmp.SetIdent(identifier)
	icmp.SetSequence(uint16(binary.BigEndian.Uint32(payload)))
	icmp.SetChecksum(^checksum.Checksum(icmp, 0))
	return ip
}

// flowPort returns the port or identifier of a packet that may be a flow's.
func flowPort(ip header.IPv4) (uint16, bool) {
	if len(ip) < headersSize+minSize || header.IPVersion(ip) != header.IPv4Version {
		return 0, false
	}
	rest := ip[header.IPv4MinimumSize:]
	if ip.TransportProtocol() != header.ICMPv4ProtocolNumber {
		return header.UDP(rest).DestinationPort(), true
	}
	icmp := header.ICMPv4(rest)
	return icmp.Ident(), icmp.Type() == header.ICMPv4Echo || icmp.Type() == header.ICMPv4EchoReply
}
