package soar

import (
	"slices"

	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/wire"
)

// Fill implements forwarder.Protocol. Prompt flows go first, and flows of one kind
// in rotation.
func (p *protocol) Fill(_ mesh.Time, b *wire.Builder) {
	fl := p.turns.floor(b.Iface)
	for _, prompt := range [2]bool{true, false} {
		for _, begin := range [2]func(*protocol, *flow, *wire.Builder) bool{(*protocol).beginData, (*protocol).beginAck} {
			for i, f := range p.active {
				if f.prompt == prompt && p.mayBegin(f, fl) && begin(p, f, b) {
					p.active = append(slices.Delete(p.active, i, i+1), f)
					return
				}
			}
		}
	}
}

func (p *protocol) begin(b *wire.Builder, size int, bulk bool, more uint8) {
	fl := p.turns.floor(b.Iface)
	fl.inCard = append(fl.inCard, begun{b.Counter, b.Rate, bulk, more, !p.myTurn(fl), p.turns.quiet(), b.Rate.Airtime(size)})
}

// ready returns the first packet that is due.
func (p *protocol) ready(f *flow) *held {
	if f.sink == nil {
		clock := p.clock(f)
		for _, h := range f.held {
			if h.due <= clock {
				return h
			}
		}
	}
	return nil
}

func (p *protocol) beginData(f *flow, b *wire.Builder) bool {
	if p.ready(f) == nil {
		least := 1
		if !p.paper && !p.myTurn(p.turns.floor(b.Iface)) {
			least = max(1, min(leastBurst, f.queued()))
		}
		if p.admissible(f) < least {
			return false
		}
	}
	r := p.routeOf(f)
	if !r.exists() || r.plan.Iface != b.Iface {
		return false
	}
	b.Rate = r.plan.Rate
	return !p.hesitates(f, b, true) && p.addData(f, b)
}

func (p *protocol) beginAck(f *flow, b *wire.Builder) bool {
	clock := p.clock(f)
	var w way
	if f.report.due <= clock {
		_, w = p.reportWay(f)
	}
	if w.rate == 0 || w.iface != b.Iface {
		u := f.acks.neediest(0)
		if f.acks.due > clock || u == nil || u.back.iface != b.Iface || p.dataIsNear(f) {
			return false
		}
		w = u.back
	}
	if b.Rate = w.rate; p.hesitates(f, b, false) {
		return false
	}
	f.acks.repeats++
	p.begin(b, ackFrameSize, false, 0)
	return p.addAck(f, b)
}

// dataIsNear is the paper's rule that spares an ACK its own frame when a packet of
// the same flow will be among the next P to go.
func (p *protocol) dataIsNear(f *flow) bool {
	return p.paper && p.ready(f) != nil && p.routeOf(f).exists() && slices.Index(p.active, f) < paperP
}

// Piggyback implements forwarder.Protocol.
func (p *protocol) Piggyback(_ mesh.Time, b *wire.Builder) {
	for _, f := range p.active {
		if p.paper || b.Room() < typicalHeader-wire.Overhead {
			break
		}
		if !slices.Contains(p.framed, f) && (p.ready(f) != nil || p.admissible(f) > 0) {
			if r := p.routeOf(f); r.exists() && r.plan.Iface == b.Iface && r.plan.Rate == b.Rate {
				p.addData(f, b)
			}
		}
	}
	// The flows with the most to acknowledge go first.
	for len(p.framed) < maxAckedFlows {
		var most *flow
		for _, f := range p.active {
			reporting := f.report.due != mesh.Never && f.report.tries == 0 && !p.paper
			if (most == nil || f.acks.news > most.acks.news) && (reporting || p.worthRiding(f)) && !slices.Contains(p.framed, f) {
				most = f
			}
		}
		if most == nil || !p.addAck(most, b) {
			break
		}
	}
	p.framed = p.framed[:0]
}

// messageOf starts a message with the flow's latest ACK.
func (p *protocol) messageOf(f *flow, iface mesh.Iface) message {
	m := message{flow: f.id, rank: f.rank, source: f.source, destination: f.destination}
	f.ledger.acknowledge(&m, &p.bitmap)
	m.ahead = uint8(min(f.progress-m.base, 255))
	p.addReport(f, &m, iface)
	return m
}

func (p *protocol) added(f *flow, m *message, b *wire.Builder) {
	p.framed = append(p.framed, f)
	p.acked(f, b)
	if m.has(hasReport) {
		p.reported(f)
	}
}

func (p *protocol) addAck(f *flow, b *wire.Builder) bool {
	m := p.messageOf(f, b.Iface)
	if m.size() > b.Room() {
		return false
	}
	b.Add(p.message, wire.UseAck, m.append(b.Scratch()))
	p.added(f, &m, b)
	return true
}

// addData adds as many of the flow's packets as are due and fit. The paper sends one.
func (p *protocol) addData(f *flow, b *wire.Builder) bool {
	clock, r, leads := p.clock(f), f.route, b.Empty()
	p.dropIf(f, func(h *held) bool {
		// A neighbour with a larger MTU can hand over what no frame of this node holds.
		return h.due <= clock && (h.tries > r.retries || len(h.data()) > p.env.MTU)
	})
	fresh := p.admissible(f)
	if fresh > 0 {
		p.makeRoom(f, 1)
		fresh = min(fresh, ledgerSize-int(f.origin.next-f.ledger.base))
	}
	m := p.messageOf(f, b.Iface)
	m.flags |= hasData
	m.boot, m.selector, m.list, m.dataRank = f.boot, f.selector, r.list, f.rank
	if f.prompt {
		m.flags |= isPrompt
	}
	if !p.paper {
		m.setWait(p.longestWait(f))
	}
	if h := p.ready(f); h != nil && f.ledger.at(h.seq).claim != f.rank {
		m.flags, m.dataRank, fresh = m.flags|hasOwnRank, f.ledger.at(h.seq).claim, 0
		// Only this rare field can take a header past the frame's headroom.
		m.bitmap = m.bitmap[:min(len(m.bitmap), maxBitmap-4)]
	}
	header := m.size()
	if header > b.Room() {
		return false
	}
	raw := m.append(b.Scratch())
	room := func() int {
		if p.paper && len(raw) > header {
			return -1
		}
		return b.Room() - len(raw) - packetOverhead
	}
	for _, h := range f.held {
		if h.due <= clock && len(h.data()) <= room() && f.ledger.at(h.seq).claim == m.dataRank {
			raw = p.transmit(f, h, b, raw)
		}
	}
	for ; fresh > 0 && room() > 0; fresh-- {
		h := p.admit(f, room())
		if h == nil {
			break
		}
		raw = p.transmit(f, h, b, raw)
	}
	if len(raw) == header {
		return false
	}
	bulk := !p.paper && !f.prompt
	if leads {
		if bulk {
			m.more = p.spendTurn(b, b.Size()+len(raw))
		}
		p.begin(b, b.Size()+len(raw), bulk, m.more)
	} else if fl := p.turns.floor(b.Iface); len(fl.inCard) > 0 {
		m.more = fl.inCard[len(fl.inCard)-1].more // One frame must not both claim and end a turn.
	}
	raw[header-1] = m.more
	p.noteWait(&m, b.Iface)
	b.Add(p.message, wire.UseHeader, raw)
	p.added(f, &m, b)
	return true
}

// transmit appends a packet to a message.
func (p *protocol) transmit(f *flow, h *held, b *wire.Builder, raw []byte) []byte {
	if h.awaited != 0 && !p.paper {
		p.timedOut(f, h)
	}
	use := wire.UseData
	h.unanswered++
	if h.tries++; h.tries > 1 {
		use = wire.UseRetransmission
		f.status.Retransmitted++
	} else {
		f.status.Sent++
	}
	if h.packet != nil {
		b.Carried(use, len(h.data()))
	}
	h.inCard, h.iface, h.frame, h.rate, h.due = true, b.Iface, b.Counter, b.Rate, mesh.Never
	h.others, h.awaited = f.route.others, 1<<f.route.list.n-1
	if p.paper {
		h.awaited = 0
	}
	f.used = p.now
	return appendPacket(raw, h.seq-f.ledger.base, h.data())
}
