package node

import (
	"crypto/sha256"
	"net/netip"

	"github.com/soarmesh/soarmesh/mesh"
)

// ULA returns a node's default address. Its /64 is fd, 40 bits of the hash of the
// mesh's name, and subnet 0.
func ULA(meshName string, id mesh.NodeID) netip.Prefix {
	sum := sha256.Sum256([]byte("soarmesh ula " + meshName))
	return withEUI64([16]byte{0xfd, sum[0], sum[1], sum[2], sum[3], sum[4]}, id)
}

// LinkLocal returns a node's link-local address. Every node can work it out, so it is not announced.
func LinkLocal(id mesh.NodeID) netip.Prefix { return withEUI64([16]byte{0xfe, 0x80}, id) }

func withEUI64(a [16]byte, id mesh.NodeID) netip.Prefix {
	mac := id.MAC()
	copy(a[8:], []byte{mac[0] ^ 2, mac[1], mac[2], 0xff, 0xfe, mac[3], mac[4], mac[5]})
	return netip.PrefixFrom(netip.AddrFrom16(a), 64)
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
