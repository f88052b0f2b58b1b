package flow

import (
	"net/netip"

	"github.com/soarmesh/soarmesh/internal/ip"
	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/ratecontrol"
)

// Lane is the traffic that shares a queue and a flow. Packets wait only for others
// of their lane, so whatever must be served apart, such as a traffic class with a
// deadline of its own, is a field here that LaneOf sets.
type Lane struct {
	// A lane leads to a node or to a group. A flood's has neither.
	To    mesh.NodeID
	Group netip.Addr
	Kind  Kind
}

// Kind is what a lane carries.
type Kind uint8

// The kinds. Trace is the node's own packets, in which relays write.
const (
	Other Kind = iota
	TCP
	UDP
	Trace
)

// LaneOf returns the lane of a host's packet to a node.
func LaneOf(to mesh.NodeID, p *ratecontrol.Packet) Lane {
	l := Lane{To: to}
	switch transport := ip.Protocol(p.Transport); {
	case transport == ip.TCP:
		l.Kind = TCP
	case transport == ip.UDP:
		l.Kind = UDP
	case transport == 0 && !IsIP(p.Data):
		l.Kind = Trace
	}
	return l
}

// IsIP reports whether a packet begins like one of IPv4 or IPv6.
func IsIP(packet []byte) bool { return len(packet) >= 20 && (packet[0]>>4 == 4 || packet[0]>>4 == 6) }
