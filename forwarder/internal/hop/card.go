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

// CardDepth is how many frames keep the channel busy. More would only delay ACKs, and
// what is in the card cannot be cancelled.
const CardDepth = 2

// CardHasRoom reports whether a card that holds some frames should get another of a
// burst. Frames that are too short for the node to keep up may pass CardDepth.
func CardHasRoom(inCard int, rate mesh.Rate) bool {
	return inCard < CardDepth || forwarder.FrameCost(rate) < time.Millisecond
}
