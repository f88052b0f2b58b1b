package node

import (
	"slices"
	"time"

	"github.com/soarmesh/soarmesh/forwarder"
	"github.com/soarmesh/soarmesh/internal/pacing"
	"github.com/soarmesh/soarmesh/internal/receipt"
	"github.com/soarmesh/soarmesh/linkstate"
	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/wire"
)

const (
	// CardLimit is the most frames that a card holds, unless its driver needs a longer
	// lead. Until a frame is in the card, a forward can be cancelled and an ACK refreshed.
	CardLimit = 3
	// maxFed is what the smallest cards hold.
	maxFed = 32
	// MaxCardLimit is the first release's replay window: a frame overtaken by more would be refused.
	MaxCardLimit = 64
)

// Transmission is a frame for the radio.
type Transmission struct {
	// Frame is valid until the next Pull.
	Frame []byte
	// Rate is the one to ask for, and AirRate the one that the driver is known to use then.
	Rate, AirRate mesh.Rate
	// Station is the MAC address of the Receiver's interface.
	Receiver, Station mesh.NodeID
	Counter           wire.Counter
	// Shared holds the features that all who should hear it have announced.
	Shared linkstate.Features
	// Usage covers every byte of Frame.
	Usage   wire.Usage
	Packets int
}

// radio follows the frames in one card.
type radio struct {
	card     *pacing.Card
	receipts *receipt.Book
	limit    int
	wired    bool

	down bool
	next wire.Counter
	held []heldFrame
	// since is when the oldest frame reached the head of the card's queue.
	since mesh.Time

	isOrdinary bool
	ordinary
}

type heldFrame struct {
	counter       wire.Counter
	rate          mesh.Rate
	airtime, cost time.Duration
}

func (r *radio) inCard() int { return len(r.held) + len(r.unicasts) }

// fed reports whether the card holds enough to keep the channel busy.
func (r *radio) fed() bool { return r.holdsUnicast(unicastDepth, unicastSpan*3/4) || r.heldFed() }

// heldFed reports whether enough waits behind the oldest of held.
func (r *radio) heldFed() bool {
	var behind time.Duration
	for i := 1; i < len(r.held); i++ {
		behind += r.held[i].cost
	}
	return behind >= r.card.Lead() || len(r.held) >= maxFed
}

func (r *radio) full() bool {
	if r.isOrdinary {
		// The room beyond fed is for ACKs and link state.
		return r.holdsUnicast(2*unicastDepth, unicastSpan) ||
			len(r.held) >= CardLimit && r.heldFed() || len(r.held) > 0 && r.next-r.held[0].counter >= unicastSpan
	}
	if len(r.held) == 0 {
		return false
	}
	span := int(r.next - r.held[0].counter)
	if r.limit > 0 {
		return span >= r.limit
	}
	return span >= MaxCardLimit || span >= CardLimit && r.heldFed()
}

// Pull returns the next frame for an interface, if one is due and the card has room.
func (n *Node) Pull(now mesh.Time, iface mesh.Iface) (Transmission, bool) {
	n.Advance(now)
	r := &n.radios[iface]
	if tx, ok := r.resume(); ok {
		return tx, true
	}
	for !r.down && !r.full() {
		if tx, ok := n.build(now, iface); !ok || !r.holdBack(tx) {
			return tx, ok
		}
	}
	return Transmission{}, false
}

func (n *Node) build(now mesh.Time, iface mesh.Iface) (Transmission, bool) {
	r, b := &n.radios[iface], &n.builder
	b.Reset(iface, r.next, n.cfg.MTU+wire.Headroom)
	if !n.fill(now, b) {
		return Transmission{}, false
	}
	queued := r.inCard() > 0
	if b.Receiver == mesh.Broadcast || r.wired {
		r.receipts.AddTo(now, b, queued)
	}
	if r.wired {
		n.cables.Sent(now, b)
	}
	h := wire.Header{Receiver: b.Receiver, Sender: n.cfg.ID, Iface: iface, Boot: n.env.Boot, Counter: r.next}
	if !isTrial(b) {
		h.Rate, h.Uncounted, h.Tally = b.Rate, b.Uncounted, n.links.Stamp(now, b)
	}
	n.frame = n.sealer.Seal(n.frame[:0], h, b.Body())
	tx := Transmission{Frame: n.frame, Rate: b.Rate, Receiver: b.Receiver, Counter: r.next, Usage: b.Usage(), Packets: b.Packets()}
	tx.AirRate, tx.Station = n.links.EffectiveRate(iface, b.Rate), mesh.Broadcast
	if b.Receiver != mesh.Broadcast {
		tx.Station = n.links.Station(iface, b.Receiver)
	}
	tx.Shared = n.links.SharedFeatures(iface)
	tx.Usage[wire.UseHeader] += wire.Overhead

	airtime := tx.AirRate.Airtime(len(n.frame))
	if !queued {
		r.since = now.Add(r.card.Lag())
	}
	if r.leavesToCard(b.Receiver) {
		// Its rate and its tries are unknown, so it can time nobody.
		airtime, queued = r.addUnicast(now, &tx), true
	} else {
		r.held = append(r.held, heldFrame{r.next, b.Rate, airtime, tx.AirRate.Cost(len(n.frame))})
	}
	r.receipts.Sent(now, r.next, airtime, queued)
	r.next++
	n.counters.FramesSent++
	n.counters.PacketTransmissions += uint64(tx.Packets)
	n.airtime.addSent(&tx, airtime)
	return tx, true
}

// fill offers the frame to link state first, so that no load can silence it.
func (n *Node) fill(now mesh.Time, b *wire.Builder) bool {
	if n.radios[b.Iface].wired {
		return n.fillCable(now, b)
	}
	n.links.Fill(now, b)
	control := !b.Empty()
	for i := 0; i < len(n.running) && b.Empty(); i++ {
		n.turn = (n.turn + 1) % len(n.running)
		n.running[n.turn].Fill(now, b)
	}
	if b.Empty() {
		return false
	}
	if b.Receiver == mesh.Broadcast && !isTrial(b) {
		if !control {
			n.radios[b.Iface].keepRate(b)
		}
		for _, p := range n.running {
			p.Piggyback(now, b)
		}
		if !control {
			n.links.Piggyback(now, b)
		}
	}
	return true
}

// Sent reports that the oldest frame in a card has left it. MAC unicast needs Report.
func (n *Node) Sent(now mesh.Time, iface mesh.Iface, acked bool) {
	if held := n.radios[iface].held; len(held) > 0 {
		n.Report(now, forwarder.SentFrame{Iface: iface, Counter: held[0].counter, Acked: acked})
	}
}

// Report is Sent for a card that names the frame. The node fills in Waited.
func (n *Node) Report(now mesh.Time, frame forwarder.SentFrame) {
	n.Advance(now)
	r := &n.radios[frame.Iface]
	airtime, ok := r.remove(now, frame)
	if !ok {
		return
	}
	r.receipts.Left(now, frame.Counter)
	frame.Waited, r.since = max(0, now.Sub(r.since)-airtime), now
	for _, p := range n.running {
		p.Sent(now, frame)
	}
}

// remove returns the airtime of a frame that has left, if the card held it.
func (r *radio) remove(now mesh.Time, frame forwarder.SentFrame) (time.Duration, bool) {
	i := slices.IndexFunc(r.held, func(h heldFrame) bool { return h.counter == frame.Counter })
	if i < 0 {
		return r.removeUnicast(now, frame)
	}
	airtime := r.held[i].airtime
	r.held = slices.Delete(r.held, i, i+1)
	r.meter.Left(now, mesh.Broadcast, now, 0)
	return airtime, true
}

// SetInterfaceUp reports that an interface has gone or come back. The frames in
// its card are lost with it.
func (n *Node) SetInterfaceUp(now mesh.Time, iface mesh.Iface, up bool) {
	n.Advance(now)
	r := &n.radios[iface]
	for !up && len(r.held) > 0 {
		n.Sent(now, iface, false)
	}
	for !up && len(r.unicasts) > 0 {
		n.Report(now, forwarder.SentFrame{Iface: iface, Counter: r.unicasts[0].counter})
	}
	if r.down = !up; r.down {
		r.ordinary = ordinary{}
	}
	n.links.SetInterfaceUp(now, iface, up)
}

// SetFrameLimit replaces the FrameLimit of an interface's Abilities, which the shell
// knows only once it has set the interface up.
func (n *Node) SetFrameLimit(now mesh.Time, iface mesh.Iface, limit int) {
	n.Advance(now)
	a := n.links.Abilities(iface)
	a.FrameLimit = limit
	n.links.SetAbilities(now, iface, a)
}
