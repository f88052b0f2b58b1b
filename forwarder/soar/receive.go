package soar

import (
	"slices"

	"github.com/soarmesh/soarmesh/forwarder"
	"github.com/soarmesh/soarmesh/forwarder/internal/selector"
	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/ratecontrol"
	"github.com/soarmesh/soarmesh/wire"
)

// Receive implements forwarder.Protocol.
func (p *protocol) Receive(_ mesh.Time, from *forwarder.Heard, raw []byte) error {
	var m message
	if err := m.parse(raw); err != nil {
		return err
	}
	p.heardTurn(from, &m)
	p.noteWait(&m, from.Iface)
	position := m.list.position(p.tag)
	// The paper's destination, like any node, ignores a packet that does not list it.
	addressed := position >= 0 || m.has(hasData) && m.destination == p.env.ID && !p.paper
	f := p.byID[m.flow]
	if f == nil {
		if !addressed && (!m.has(hasReport) || m.reportTo != p.tag || m.destination == p.env.ID) || m.source == p.env.ID {
			return nil
		}
		if f = p.addFlow(m.flow, m.source, m.destination); f == nil {
			return forwarder.ErrFull
		}
		f.selector = p.chosenSelector()
	}
	if m.has(hasData|hasReport) && (m.source != f.source || m.destination != f.destination) ||
		f.origin != nil && m.base+seq(m.ahead) > f.origin.next {
		return wire.ErrMalformed
	}
	if m.has(hasData) && f.origin == nil {
		if f.boot = m.boot; f.selector != m.selector && p.selector == "" {
			f.selector, f.route = m.selector, nil
		}
		p.setPrompt(f, m.has(isPrompt))
	}
	p.takeAck(f, from, &m)
	p.takeReport(f, from, &m)
	if !addressed && p.volunteers(f, &m) {
		addressed, position = true, m.list.n
	}
	if addressed && f.origin == nil {
		return p.takePackets(f, from, &m, position)
	}
	return nil
}

// volunteers reports whether a relay of the flow takes packets that do not list it.
// Links too weak to be advertised still carry one now and then, and carry it far.
func (p *protocol) volunteers(f *flow, m *message) bool {
	return m.has(hasData) && f.selector != selector.ETX && f.route != nil && p.routeOf(f).exists() && f.rank < m.dataRank
}

// takeAck lets go of the packets that a better node answers for.
func (p *protocol) takeAck(f *flow, from *forwarder.Heard, m *message) {
	if f.sink != nil {
		p.finish(f, m.base)
		p.deliverInOrder(f)
		return
	}
	// A frame may have waited in its card, so it speaks only of what came well before
	// it, or before a packet that it acknowledges.
	written := p.now.Add(-from.Rate.Airtime(from.Size) - from.Rate.Cost(from.Size) - p.waited.Smoothed - p.waited.Variation)
	var sampled *ratecontrol.RTT
	f.held = slices.DeleteFunc(f.held, func(h *held) bool {
		if h.seq >= m.base {
			e := f.ledger.at(h.seq)
			if !m.covers(h.seq) || m.rank >= e.claim {
				return false
			}
			e.claim = m.rank
		}
		// The ACK of a packet sent twice could be for either time.
		if !h.inCard && h.tries <= 1 {
			written = max(written, h.since)
			if delay := f.ackDelay(h); delay != sampled {
				delay.Sample(p.clock(f).Sub(h.sinceClock))
				sampled = delay
			}
		}
		p.release(h)
		return true
	})
	p.finish(f, m.base)
	f.progress = max(f.progress, m.base+seq(m.ahead))
	if f.origin != nil && !p.paper {
		f.origin.window.Acknowledged(p.now, uint32(f.progress))
	}
	if m.rank < f.rank {
		f.answered = p.now
		f.ledger.merge(m)
		p.overheardAck(f, from)
	}
	p.ruleOut(f, from.Sender.Tag(), written)
}

// takePackets handles the packets of a message that is addressed to this node.
func (p *protocol) takePackets(f *flow, from *forwarder.Heard, m *message, position int) (err error) {
	mine := rank(0)
	if f.sink == nil {
		if !p.routeOf(f).exists() {
			return nil
		}
		// A sender stops only for a rank below its own, whatever this node's view.
		if mine = f.rank; mine >= m.dataRank {
			mine = m.dataRank - min(m.dataRank-1, rankUnit*rank(m.list.n-position))
		}
	}
	p.wake(f)
	sender := p.upstreamOf(f, from, m)
	step := p.step(f, from.Rate, from.Size)
	fresh, repeated := 0, false
	for r := wire.NewReader(m.packets); r.Len() > 0; {
		s, data := m.nextPacket(&r)
		if s < f.ledger.base || f.ledger.at(s).taken || f.ledger.at(s).claim <= mine {
			repeated = true
			f.status.Duplicates++
			from.DuplicateBytes += len(data)
			continue
		}
		if f.sink != nil {
			err = p.arrive(f, s, data)
			fresh++
			continue
		}
		packet, ok := p.copyPacket(data)
		if !ok {
			err = forwarder.ErrFull
			continue
		}
		if mine < f.rank {
			p.lowerRank(f, mine)
		}
		if packet != nil {
			p.env.Node.Relaying(packet.Data)
		}
		f.status.Received++
		fresh++
		p.startPriorityTimer(f, p.hold(f, s, packet), sender, position, step)
	}
	p.oweAck(f, sender, arrival{position, fresh, repeated, step})
	return err
}

// copyPacket gives nil for the notice of a packet given up.
func (p *protocol) copyPacket(data []byte) (packet *ratecontrol.Packet, ok bool) {
	if len(data) == 0 {
		return nil, true
	}
	packet = p.env.Pool.Copy(data)
	return packet, packet != nil
}
