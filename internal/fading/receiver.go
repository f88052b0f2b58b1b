package fading

import (
	"time"

	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/wire"
)

const (
	// The edge drifts up by this many dB a second, in case the noise has risen.
	edgeDrift = 0.05
	// A short frame gets through with this much less signal than a full one.
	shortFrame, shortGain = 400, 0.8
)

// Receiver finds the least signal at which one radio hears 6 Mb/s. Cards measure signal
// in their own ways, but every frame that arrives shows what was enough for its rate.
type Receiver struct {
	edge    DB
	drifted mesh.Time
}

// Add takes a frame, and returns its margin over the edge.
func (r *Receiver) Add(now mesh.Time, rx wire.Reception, size int) DB {
	enough := DB(rx.Signal) - Need(rx.Rate)
	if size < shortFrame {
		enough += shortGain
	}
	switch {
	case r.edge == 0:
		r.edge = enough
	case rx.Rate.DSSS():
		// What 802.11b needs beside the other rates differs from card to card.
		r.edge = min(r.edge, enough+3)
	case enough < r.edge:
		r.edge += (enough - r.edge) / 2
	default:
		r.edge = min(enough, r.edge+edgeDrift*min(now.Sub(r.drifted), time.Second).Seconds())
	}
	r.drifted = now
	return DB(rx.Signal) - r.edge
}
