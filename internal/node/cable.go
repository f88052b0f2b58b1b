package node

import (
	"github.com/soarmesh/soarmesh/linkstate"
	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/wire"
)

// fillCable is fill for a cable, where a frame costs little but a broadcast reaches every
// port of a switch. So link state and traffic never share one.
func (n *Node) fillCable(now mesh.Time, b *wire.Builder) bool {
	if n.links.Fill(now, b); b.Empty() {
		n.cables.Fill(now, b)
	}
	if !b.Empty() || !n.cables.Open(now, b.Iface) {
		return !b.Empty()
	}
	for i := 0; i < len(n.running) && b.Empty(); i++ {
		n.turn, b.Receiver = (n.turn+1)%len(n.running), mesh.Broadcast
		n.running[n.turn].Fill(now, b)
	}
	if b.Empty() {
		return false
	}
	// With one neighbour, whatever else is due is for that one too.
	sole, one := n.cables.Sole(b.Iface)
	if one && b.Receiver == sole {
		b.Receiver = mesh.Broadcast
	}
	if b.Receiver != mesh.Broadcast {
		return true
	}
	for _, p := range n.running {
		p.Piggyback(now, b)
	}
	if one {
		b.Receiver = sole
	}
	return true
}

func (s *services) CableIsClear(iface mesh.Iface, to mesh.NodeID) bool {
	return s.cables.Clear(s.now, iface, to)
}

// Cables returns what has been measured toward each neighbour on a cable. A Capacity
// is zero until it is known.
func (n *Node) Cables() []linkstate.Cable { return n.cables.Measured() }
