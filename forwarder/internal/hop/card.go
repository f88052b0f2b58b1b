package hop

import (
	"time"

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

// CardHasRoom reports whether a card that holds some frames should get another of data.
// What is in the card cannot be cancelled, and delays ACKs. Two frames keep the channel
// busy, unless they are too short for the node to keep up.
func CardHasRoom(inCard int, rate mesh.Rate) bool {
	return inCard < 2 || forwarder.FrameCost(rate) < time.Millisecond
}
