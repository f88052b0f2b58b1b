package stream

import (
	"time"

	"github.com/soarmesh/soarmesh/forwarder"
	"github.com/soarmesh/soarmesh/mesh"
)

const (
	// usualWait is in frames. A flow rests for a multiple of any longer wait, and most at
	// its source, where the load begins.
	usualWait             = 2
	relayRest, sourceRest = 4, 16
	maxRest               = 200 * time.Millisecond
)

// rest stands in for the contention window that 802.11 doubles only for unicast. When
// many nodes hold copies, their broadcasts collide and leave yet more copies. A long
// wait for the channel shows such a crowd, and the flow then stands back.
func (t *Table[S, H]) rest(now mesh.Time, f *Flow[S, H], rate mesh.Rate, waited time.Duration) {
	excess := waited - usualWait*forwarder.FrameCost(rate)
	rest := relayRest * excess
	if f.origin != nil {
		rest = sourceRest * excess
	}
	f.Rests = now.Add(min(rest, maxRest))
}
