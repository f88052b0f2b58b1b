package node

import (
	"slices"
	"time"

	"github.com/soarmesh/soarmesh/forwarder"
	"github.com/soarmesh/soarmesh/internal/pacing"
	"github.com/soarmesh/soarmesh/internal/session"
	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/wire"
)

// MaxOrdinaryFrame leaves room for what the kernel adds in an 802.11s mesh, and for a link's trailer.
const MaxOrdinaryFrame = wire.MaxFrame - 32

// SignalInterval is how often a shell asks an ordinary interface for its neighbours' signals.
// Link state looks at them no more often.
const SignalInterval = 250 * time.Millisecond

const (
	// unicastDepth is one aggregate on the air, and a full one ready behind it.
	unicastDepth = 2 * pacing.AggregateTime
	// unicastSpan leaves half the replay window for what the receiver's card is reordering.
	unicastSpan = session.WindowSize / 2
	// switchCost is about what the channel loses while a card drains to change its rate.
	switchCost = 300 * time.Microsecond
)

// ordinary is the part of a radio that announces linkstate.Unicast. Its card sends
// unicast as it sees fit, and every broadcast at the one rate that is set when it leaves.
type ordinary struct {
	unicasts []unicastFrame
	// depth is the airtime of those.
	depth time.Duration
	meter pacing.Meter

	// rate is that of the latest broadcast. waiting holds the last of radio.held,
	// which the card may not have until those at another rate have left it.
	rate    mesh.Rate
	waiting []Transmission
	spare   [][]byte
}

type unicastFrame struct {
	counter wire.Counter
	to      mesh.NodeID
	size    int
	written mesh.Time
	airtime time.Duration
}

func (r *radio) leavesToCard(receiver mesh.NodeID) bool {
	return r.isOrdinary && receiver != mesh.Broadcast
}

// holdsUnicast reports whether the card's unicast has reached a depth, or a span of counters.
func (r *radio) holdsUnicast(depth time.Duration, span wire.Counter) bool {
	return len(r.unicasts) > 0 && (r.depth >= depth+r.card.Lag() || r.next-r.unicasts[0].counter >= span)
}

// addUnicast returns the frame's part of an aggregate. Of the protocol's estimate and the
// measurement the lesser counts, since a card that is fed too little only gets slower.
func (r *radio) addUnicast(now mesh.Time, tx *Transmission) time.Duration {
	size := len(tx.Frame)
	airtime := tx.Rate.Airtime(size) - tx.Rate.Airtime(0)
	if full, ok := r.meter.Airtime(now, tx.Receiver); ok {
		airtime = min(airtime, full*time.Duration(size)/pacing.FullFrame)
	}
	r.unicasts, r.depth = append(r.unicasts, unicastFrame{tx.Counter, tx.Receiver, size, now, airtime}), r.depth+airtime
	return airtime
}

// removeUnicast returns the airtime of a frame that has left, if it is one of the unicasts.
func (r *radio) removeUnicast(now mesh.Time, sent forwarder.SentFrame) (time.Duration, bool) {
	i := slices.IndexFunc(r.unicasts, func(f unicastFrame) bool { return f.counter == sent.Counter })
	if i < 0 {
		return 0, false
	}
	f := r.unicasts[i]
	r.unicasts, r.depth = slices.Delete(r.unicasts, i, i+1), r.depth-f.airtime
	if sent.Tries > 0 && !sent.Acked {
		f.size = 0
	}
	r.meter.Left(now, f.to, f.written, f.size)
	return f.airtime, true
}

// keepRate lets a short broadcast follow those in the card at their surer rate.
func (r *radio) keepRate(b *wire.Builder) {
	if r.isOrdinary && len(r.held) > 0 && r.rate.Margin() <= b.Rate.Margin() && r.rate.Cost(b.Size())-b.Rate.Cost(b.Size()) <= switchCost {
		b.Rate = r.rate
	}
}

// holdBack keeps the newest broadcast, if the card cannot have it yet.
func (r *radio) holdBack(tx Transmission) bool {
	if !r.isOrdinary || tx.Receiver != mesh.Broadcast {
		return false
	}
	switches := tx.Rate != r.rate && len(r.held) > 1
	if r.rate = tx.Rate; !switches && len(r.waiting) == 0 {
		return false
	}
	var buffer []byte
	if last := len(r.spare) - 1; last >= 0 {
		buffer, r.spare = r.spare[last], r.spare[:last]
	}
	tx.Frame = append(buffer[:0], tx.Frame...)
	r.waiting = append(r.waiting, tx)
	return true
}

// resume returns the oldest broadcast that was held back, once the card can have it.
func (r *radio) resume() (Transmission, bool) {
	inCard := len(r.held) - len(r.waiting)
	if len(r.waiting) == 0 || inCard > 0 && r.held[inCard-1].rate != r.waiting[0].Rate {
		return Transmission{}, false
	}
	tx := r.waiting[0]
	r.waiting, r.spare = slices.Delete(r.waiting, 0, 1), append(r.spare, tx.Frame)
	return tx, true
}
