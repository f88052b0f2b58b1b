package node

import (
	"time"

	"github.com/soarmesh/soarmesh/forwarder"
	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/wire"
)

// CardLimit is the most frames that a card holds. Until a frame is in the card, a
// forward can be cancelled and an ACK refreshed.
const CardLimit = 3

// Transmission is a frame for the radio.
type Transmission struct {
	// Frame is valid until the next Pull.
	Frame []byte
	// Rate is the one to ask for, and AirRate the one that the driver is known to use then.
	Rate, AirRate mesh.Rate
	Receiver      mesh.NodeID
	// Usage covers every byte of Frame.
	Usage   wire.Usage
	Packets int
}

// radio follows the frames in one card, which leave in the order they came.
type radio struct {
	down bool
	next wire.Counter
	held int
	// airtimes is indexed by counter.
	airtimes [CardLimit]time.Duration
	// since is when the oldest frame reached the head of the card's queue.
	since mesh.Time
}

// Pull returns the next frame for an interface, if one is due and the card has room.
func (n *Node) Pull(now mesh.Time, iface mesh.Iface) (Transmission, bool) {
	n.Advance(now)
	r, b := &n.radios[iface], &n.builder
	if r.down || r.held >= CardLimit {
		return Transmission{}, false
	}
	b.Reset(iface, r.next, n.cfg.MTU+wire.Headroom)
	if !n.fill(now, b) {
		return Transmission{}, false
	}
	n.frame = n.sealer.Seal(n.frame[:0], wire.Header{
		Receiver: b.Receiver, Sender: n.cfg.ID, Iface: iface, Rate: b.Rate,
		Tally: n.links.Stamp(now, b), Boot: n.env.Boot, Counter: r.next,
	}, b.Body())
	tx := Transmission{Frame: n.frame, Rate: b.Rate, Receiver: b.Receiver, Usage: b.Usage(), Packets: b.Packets()}
	tx.AirRate = n.links.EffectiveRate(iface, b.Rate)
	tx.Usage[wire.UseHeader] += wire.Overhead

	airtime := tx.AirRate.Airtime(len(n.frame))
	if r.held == 0 {
		r.since = now
	}
	r.airtimes[r.next%CardLimit] = airtime
	r.next++
	r.held++
	n.counters.FramesSent++
	n.counters.PacketTransmissions += uint64(tx.Packets)
	n.airtime.addSent(&tx, airtime)
	return tx, true
}

// fill offers the frame to link state first, so that no load can silence it.
func (n *Node) fill(now mesh.Time, b *wire.Builder) bool {
	n.links.Fill(now, b)
	control := !b.Empty()
	for i := 0; i < len(n.running) && b.Empty(); i++ {
		n.turn = (n.turn + 1) % len(n.running)
		n.running[n.turn].Fill(now, b)
	}
	if b.Empty() {
		return false
	}
	if b.Receiver == mesh.Broadcast {
		for _, p := range n.running {
			p.Piggyback(now, b)
		}
		if !control {
			n.links.Piggyback(now, b)
		}
	}
	return true
}

// Sent reports that the oldest frame in a card has left it.
func (n *Node) Sent(now mesh.Time, iface mesh.Iface, acked bool) {
	n.Advance(now)
	r := &n.radios[iface]
	if r.held == 0 {
		return
	}
	counter := r.next - wire.Counter(r.held)
	frame := forwarder.SentFrame{
		Iface: iface, Counter: counter, Acked: acked,
		Waited: max(0, now.Sub(r.since)-r.airtimes[counter%CardLimit]),
	}
	r.held--
	r.since = now
	for _, p := range n.running {
		p.Sent(now, frame)
	}
}

// SetInterfaceUp reports that an interface has gone or come back. The frames in
// its card are lost with it.
func (n *Node) SetInterfaceUp(now mesh.Time, iface mesh.Iface, up bool) {
	n.Advance(now)
	r := &n.radios[iface]
	for !up && r.held > 0 {
		n.Sent(now, iface, false)
	}
	r.down = !up
	n.links.SetInterfaceUp(now, iface, up)
}
