package membership

import (
	"encoding/binary"
	"net/netip"
	"time"

	"github.com/soarmesh/soarmesh/internal/ip"
)

const (
	robustness   = 2
	querySeconds = byte(queryInterval / time.Second)
)

// igmpGeneralQuery comes from 0.0.0.0, as a snooping switch's does. A host of an
// earlier version reads its first eight bytes.
func igmpGeneralQuery() []byte {
	packet := []byte{
		0x46, 0xc0, 0, 36, 0, 0, 0x40, 0, 1, byte(igmp), 0, 0,
		0, 0, 0, 0, 224, 0, 0, 1,
		0x94, 4, 0, 0, // Router alert.
		igmpQuery, byte(responseTime / (100 * time.Millisecond)), 0, 0, 0, 0, 0, 0, robustness, querySeconds, 0, 0,
	}
	binary.BigEndian.PutUint16(packet[10:], ip.Checksum(0, packet[:24]))
	binary.BigEndian.PutUint16(packet[26:], ip.Checksum(0, packet[24:]))
	return packet
}

// mldGeneralQuery must come from a link-local address that is not the host's.
func mldGeneralQuery() []byte {
	from, to := netip.AddrFrom16([16]byte{0xfe, 0x80, 15: 1}), netip.IPv6LinkLocalAllNodes()
	query := []byte{0: mldQuery, 24: robustness, 25: querySeconds, 27: 0}
	binary.BigEndian.PutUint16(query[4:], uint16(responseTime/time.Millisecond))
	binary.BigEndian.PutUint16(query[2:], icmpv6Checksum(from, to, query))
	packet := []byte{0x60, 0, 0, 0, 0, byte(8 + len(query)), byte(hopByHop), 1}
	packet = append(append(packet, from.AsSlice()...), to.AsSlice()...)
	packet = append(packet, byte(ip.ICMPv6), 0, 5, 2, 0, 0, 1, 0) // Router alert, and padding.
	return append(packet, query...)
}
