package node

import (
	"net/netip"

	"github.com/soarmesh/soarmesh/mesh"
)

// LinkLocal returns a node's IPv6 link-local address: its identity as a modified
// EUI-64. Every node can work it out, so it is not announced.
func LinkLocal(id mesh.NodeID) netip.Prefix {
	mac := id.MAC()
	return netip.PrefixFrom(netip.AddrFrom16([16]byte{
		0xfe, 0x80, 8: mac[0] ^ 2, mac[1], mac[2], 0xff, 0xfe, mac[3], mac[4], mac[5],
	}), 64)
}

// owner returns the node that takes an address's packets.
func (n *Node) owner(a netip.Addr) (mesh.NodeID, bool) {
	if !a.Is6() || !a.IsLinkLocalUnicast() {
		return n.reachable().lookup(a)
	}
	// No gateway's prefix covers a link-local address.
	if id, ok := n.reachable().owners[netip.PrefixFrom(a, a.BitLen())]; ok {
		return id, id != 0
	}
	b := a.As16()
	id := mesh.IDFromMAC([6]byte{b[8] ^ 2, b[9], b[10], b[13], b[14], b[15]})
	_, known := n.links.Graph().Index(id)
	return id, known && id != n.cfg.ID && LinkLocal(id).Addr() == a
}
