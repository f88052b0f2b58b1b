package receipt

import (
	"math"
	"time"

	"github.com/soarmesh/soarmesh/internal/fading"
	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/wire"
)

const (
	// A margin is sent in half decibels. A card that reports no signal sends unknownMargin.
	marginsPerDB  = 2
	unknownMargin = math.MinInt8
	// A receipt that is this fresh has met the same fade as the frame that it is for.
	sameFade = 3 * time.Millisecond
)

// measure follows the signal of a neighbour's frame.
func (k *Book) measure(now mesh.Time, p *peer, rx wire.Reception, size int) {
	if p.margin = unknownMargin; rx.Signal != 0 {
		margin := k.receiver.Add(now, rx, size)
		p.margin = int8(min(max(math.Round(margin*marginsPerDB), unknownMargin+1), math.MaxInt8))
		p.track.Add(now, rx.Signal, margin-fading.Need(rx.Rate), rx.Rate.Margin() <= 0)
	}
}

func (p *peer) takeMargin(r receipt) {
	if r.margin != unknownMargin && p.margin != unknownMargin && r.held <= sameFade && !r.queued {
		p.track.Report(fading.DB(r.margin) / marginsPerDB)
	}
}

// Forecast returns how well a neighbour will hear a frame that is on the air at a time,
// and false unless its signal fades.
func (k *Book) Forecast(id mesh.NodeID, at mesh.Time) (fading.Forecast, bool) {
	if p := k.find(id); p != nil && p.track.Fades() {
		return p.track.Forecast(at, &k.receiver), true
	}
	return fading.Forecast{}, false
}
