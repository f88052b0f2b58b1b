package hop

import (
	"github.com/soarmesh/soarmesh/forwarder"
	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/wire"
)

// Address sends a frame on a cable to one neighbour alone, so that switches do not flood
// it. It is called with the rate set, before the first message. Nobody else hears the
// frame, so the protocol must add no message for others.
func Address(b *wire.Builder, to mesh.NodeID) {
	if b.Rate == mesh.Wired && b.Empty() && to != 0 {
		b.Receiver = to
	}
}

// Reaches reports whether a neighbour may hear the frame.
func Reaches(b *wire.Builder, id mesh.NodeID) bool {
	return b.Receiver == mesh.Broadcast || b.Receiver == id
}

// Clear reports whether a cable's pace allows a neighbour another packet. The node wakes
// when it does. A packet that is sent regardless holds up the interface's other neighbours.
func Clear(env *forwarder.Env, iface mesh.Iface, to mesh.NodeID) bool {
	n, ok := env.Node.(interface {
		CableIsClear(mesh.Iface, mesh.NodeID) bool
	})
	return !ok || n.CableIsClear(iface, to)
}
