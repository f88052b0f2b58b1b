package perpacket

import (
	"time"

	"github.com/soarmesh/soarmesh/forwarder"
	"github.com/soarmesh/soarmesh/forwarder/internal/hop"
	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/wire"
)

const (
	// usualWait is in frames. A flow rests for a multiple of any longer wait, and most at
	// its source, where the load begins.
	usualWait             = 2
	relayRest, sourceRest = 4, 16
	maxRest               = 200 * time.Millisecond
)

// MaySend reports whether a flow may begin a frame. Data goes only into an empty card,
// where it delays no ACK and can be cancelled for as long as possible.
func (t *Table[S, H]) MaySend(now mesh.Time, b *wire.Builder, f *Flow[S, H]) bool {
	return f.HasPackets() && now >= f.rests && b.Empty() && t.env.Node.InCard(b.Iface) == 0
}

// Next returns the oldest packet that may be sent now, or nil. Each gets so many tries,
// and a first one only while fewer than window are unanswered.
func (t *Table[S, H]) Next(now mesh.Time, f *Flow[S, H], tries, window int) *Held[H] {
	for _, h := range f.Held {
		window -= min(h.Tries, 1)
	}
	for i := 0; i < len(f.Held); i++ {
		switch h := f.Held[i]; {
		case h.inCard || now < h.Due:
		case h.Tries >= tries:
			if tries == 1 {
				t.Release(f, h) // With no retries, silence is no sign of loss.
			} else {
				t.giveUp(f, h, forwarder.DropRetries)
			}
			i, window = i-1, window+1
		case h.Tries > 0 || window > 0:
			return h
		}
	}
	if window <= 0 {
		return nil
	}
	return t.admit(now, f)
}

// Carry puts a packet in an empty frame, behind the protocol's header.
func (t *Table[S, H]) Carry(b *wire.Builder, kind wire.Type, header []byte, f *Flow[S, H], h *Held[H]) {
	payload := h.Payload()
	f.Seen.Add(h.Seq)
	if h.Tries == 0 && f.Source != t.env.ID {
		for packet := range payload.Packets() {
			t.env.Node.Relaying(packet)
		}
	}
	if len(payload) == 0 {
		b.Add(kind, wire.UseAck, header)
	} else if b.Add(kind, wire.UseHeader, append(header, payload...)) {
		for packet := range payload.Packets() {
			f.Carried(b, packet, h.Tries > 0)
		}
	}
	h.Tries++
	h.inCard, h.frame, h.rate = true, hop.Building(b), b.Rate
	t.Served(f)
}

// LeftCard returns the packet that a frame carried, if it is still held.
func (t *Table[S, H]) LeftCard(now mesh.Time, frame forwarder.SentFrame) (*Flow[S, H], *Held[H]) {
	for _, f := range t.Active() {
		for _, h := range f.Held {
			if h.inCard && h.frame == hop.Sent(frame) {
				h.inCard = false
				f.rest(now, h.rate, frame.Waited)
				return f, h
			}
		}
	}
	return nil, nil
}

// rest stands in for the contention window that 802.11 doubles only for unicast. When
// many nodes hold copies, their broadcasts collide and leave yet more copies. A long
// wait for the channel shows such a crowd, and the flow then stands back.
func (f *Flow[S, H]) rest(now mesh.Time, rate mesh.Rate, waited time.Duration) {
	excess := waited - usualWait*forwarder.FrameCost(rate)
	rest := relayRest * excess
	if f.Status.Role == forwarder.Source {
		rest = sourceRest * excess
	}
	f.rests = now.Add(min(rest, maxRest))
}
