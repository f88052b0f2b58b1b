package soar

import (
	"slices"

	"github.com/soarmesh/soarmesh/forwarder/internal/hop"
	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/wire"
)

// maxAckedFlows bounds the flows that one frame acknowledges.
const maxAckedFlows = 4

// framer writes the messages of one frame.
type framer struct {
	kind wire.Type
	// flows are those with a message in the frame.
	flows  []*flowState
	bitmap [maxBitmap]byte
}

func (fr *framer) has(f *flowState) bool { return slices.Contains(fr.flows, f) }

// begin starts a message with the flow's latest ACK.
func (fr *framer) begin(f *flowState, iface mesh.Iface) message {
	m := message{flow: f.ID, rank: f.rank, source: f.Source, destination: f.Destination}
	f.ledger.acknowledge(&m, &fr.bitmap)
	f.report.addTo(&m, iface)
	return m
}

func (fr *framer) added(f *flowState, m *message, b *wire.Builder) {
	fr.flows = append(fr.flows, f)
	f.acks.sent(b)
	f.answers.sent(f.node.now, b.Iface)
	if m.has(hasReport) {
		f.report.sent()
	}
}

func (fr *framer) addAck(f *flowState, b *wire.Builder) bool { return fr.addGrant(f, b, grant{}) }

// addGrant adds an ACK that speaks of a turn, unless no time is left.
func (fr *framer) addGrant(f *flowState, b *wire.Builder, g grant) bool {
	m := fr.begin(f, b.Iface)
	m.grant = g
	if !b.Add(fr.kind, wire.UseAck, m.append(b.Scratch())) {
		return false
	}
	fr.added(f, &m, b)
	return true
}

// end adds the ACKs that are worth a ride, those with the most news first.
func (fr *framer) end(b *wire.Builder, flows []*flowState, worthRiding func(*flowState) bool) {
	for len(fr.flows) < maxAckedFlows {
		var most *flowState
		for _, f := range flows {
			if (most == nil || f.acks.news > most.acks.news) && worthRiding(f) && !fr.has(f) {
				most = f
			}
		}
		if most == nil || !fr.addAck(most, b) {
			break
		}
	}
	fr.flows = fr.flows[:0]
}

// dataWriter builds a message with packets. A policy adds what next offers, for as
// long as it likes, and then calls end.
type dataWriter struct {
	f *flowState
	b *wire.Builder
	m message
	// end writes the header again, so a policy may still set its flags and more.
	raw []byte
	// next has passed this many held packets, and may admit fresh more from the queue.
	passed, fresh int
	// long is set if the frame may pass the MTU's size, and cuts if a packet may then span frames.
	long, cuts bool
}

// beginData starts a message for a flow whose route is current.
func (fr *framer) beginData(f *flowState, b *wire.Builder, fresh int) dataWriter {
	now := f.now()
	f.dropIf(func(h *held) bool {
		// A neighbour with a larger MTU can hand over what no frame of this node holds.
		return h.due <= now && (f.spent(h) || len(h.packet.Data) > f.node.env.MTU)
	})
	if fresh > 0 && f.ledgerRoom() == 0 {
		f.finish(f.ledger.base + 1) // The oldest is abandoned, as by the paper's ACKs.
	}
	m := fr.begin(f, b.Iface)
	m.flags |= hasData
	m.boot, m.selector, m.list, m.dataRank = f.Boot, f.selector, f.route.list, f.rank
	if isUnicast(b) {
		m.list = f.unicast.hop.list
	}
	if h := f.firstDue(); h != nil && f.ledger.claim(h.seq) != f.rank {
		m.flags, m.dataRank, fresh = m.flags|hasOwnRank, f.ledger.claim(h.seq), 0
		// Only this rare field can take a header past the frame's headroom.
		m.bitmap = m.bitmap[:min(len(m.bitmap), maxBitmap-4)]
	}
	return dataWriter{f: f, b: b, m: m, raw: m.append(b.Scratch()), fresh: fresh}
}

// next returns a packet that is due and fits, or nil. Held packets go before new ones.
func (w *dataWriter) next() *held {
	f, now, room := w.f, w.f.now(), w.b.Room()-len(w.raw)-packetOverhead
	for ; w.passed < len(f.held); w.passed++ {
		if h := f.held[w.passed]; h.due <= now && len(h.packet.Data) <= room && f.ledger.claim(h.seq) == w.m.dataRank {
			return h
		}
	}
	if w.fresh == 0 || room <= 0 || f.ledgerRoom() == 0 {
		return nil
	}
	w.fresh--
	if w.long && w.cuts {
		return f.admit(room-frameSlack, true)
	}
	return f.admit(room, false)
}

func (w *dataWriter) add(h *held) {
	f, b := w.f, w.b
	if len(h.packet.Data) > 0 {
		f.Carried(b, h.packet.Data, h.tries > 0)
	}
	f.Used = f.node.now
	h.triesInFade = f.triesInFade(h)
	if h.tries > 0 {
		f.outcome(h, false)
	}
	h.tries++
	h.answered = mesh.Never
	h.long, h.chance = w.long, 0
	if b.Rate == f.choice.rate && f.choice.margin == 0 {
		h.chance = f.choice.chance
	}
	h.inCard, h.frame, h.rate, h.due = true, hop.Building(b), b.Rate, mesh.Never
	if h.unicast, h.acked = isUnicast(b), false; h.unicast {
		h.others, h.awaited = [maxCandidates]other{f.unicast.hop.other}, 1
	}
	w.raw = appendPacket(w.raw, h.seq-f.ledger.base, h.packet.Data)
}

// end puts the message in the frame.
func (w *dataWriter) end() {
	fr := &w.f.node.frame
	w.m.append(w.raw[:0])
	w.b.Add(fr.kind, wire.UseHeader, w.raw)
	fr.added(w.f, &w.m, w.b)
}
