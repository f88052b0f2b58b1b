package hop

import (
	"github.com/soarmesh/soarmesh/forwarder"
	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/wire"
)

// Frame names a frame in a card.
type Frame struct {
	Iface   mesh.Iface
	Counter wire.Counter
}

// Building names the frame that is being built.
func Building(b *wire.Builder) Frame { return Frame{b.Iface, b.Counter} }

// Sent names a frame that has left the card.
func Sent(f forwarder.SentFrame) Frame { return Frame{f.Iface, f.Counter} }

// CardDepth is how many frames keep the channel busy, if they are long and the driver is quick.
const CardDepth = 2

// CardHasRoom reports whether a card should get another frame of a burst. More than keep
// the channel busy would only delay ACKs, and what is in the card cannot be cancelled.
func CardHasRoom(env *forwarder.Env, iface mesh.Iface) bool {
	if n, ok := env.Node.(interface{ CardIsFed(mesh.Iface) bool }); ok {
		return !n.CardIsFed(iface)
	}
	return env.Node.InCard(iface) < CardDepth
}
