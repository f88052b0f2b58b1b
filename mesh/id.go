package mesh

import (
	"fmt"
	"net"
)

// NodeID is a node's identity: the 48 bits of its first radio's permanent MAC
// address. Zero is no node.
type NodeID uint64

// Broadcast is the address of every neighbour.
const Broadcast NodeID = 1<<48 - 1

// IDFromMAC returns the identity that a MAC address gives.
func IDFromMAC(mac [6]byte) NodeID {
	var id NodeID
	for _, b := range mac {
		id = id<<8 | NodeID(b)
	}
	return id
}

// ParseNodeID reads an identity written as a MAC address.
func ParseNodeID(s string) (NodeID, error) {
	mac, err := net.ParseMAC(s)
	if err != nil || len(mac) != 6 {
		return 0, fmt.Errorf("%q is not a node identity; write six bytes, as in 02:00:00:00:01:00", s)
	}
	return IDFromMAC([6]byte(mac)), nil
}

// MAC returns the identity as it appears on the air.
func (id NodeID) MAC() [6]byte {
	return [6]byte{byte(id >> 40), byte(id >> 32), byte(id >> 24), byte(id >> 16), byte(id >> 8), byte(id)}
}

func (id NodeID) String() string {
	mac := id.MAC()
	return net.HardwareAddr(mac[:]).String()
}

// MarshalText writes the identity as a MAC address.
func (id NodeID) MarshalText() ([]byte, error) { return []byte(id.String()), nil }

// UnmarshalText reads what MarshalText writes.
func (id *NodeID) UnmarshalText(text []byte) (err error) {
	*id, err = ParseNodeID(string(text))
	return err
}

// Tag is a short name for a node, for lists that only neighbours read. Two
// nodes can share one, so a protocol must survive a false match.
type Tag uint16

// Tag returns the top 16 bits of the identity times 2⁶⁴ over the golden ratio,
// which keeps the consecutive addresses of one vendor apart.
func (id NodeID) Tag() Tag { return Tag(uint64(id) * 0x9e3779b97f4a7c15 >> 48) }

// BootID is drawn at random on each start. A node's counters belong to it.
type BootID uint64

// Iface numbers one of a node's interfaces, from zero.
type Iface uint8

// MaxIfaces is the most interfaces that a node can have.
const MaxIfaces = 8
