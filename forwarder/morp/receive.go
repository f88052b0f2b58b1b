package morp

import (
	"slices"

	"github.com/soarmesh/soarmesh/forwarder"
	"github.com/soarmesh/soarmesh/internal/flow"
	"github.com/soarmesh/soarmesh/mesh"
)

// Receive implements forwarder.Multicast.
func (p *protocol) Receive(_ mesh.Time, from *forwarder.Heard, b []byte) error {
	m := &p.in
	if err := m.parse(b); err != nil {
		return err
	}
	defer p.retire()
	e, mine := p.cache[m.key], m.to == p.env.ID.Tag()
	switch {
	case m.kind == kindData:
		return p.receiveData(from, m, e)
	case m.kind == kindForwarding:
		p.receiveForwarding(from, m, e)
	case e == nil:
	case m.kind == kindAck:
		// An ACK to another node shows just as well who has the packet.
		if age := e.tries - m.number; mine && m.flags&isRepeat == 0 && int(age) < len(e.left) && (age > 0 || e.phase != sending) {
			if left := e.left[m.number%uint8(len(e.left))]; left != 0 {
				p.sample(from, left)
			}
		}
		p.acknowledged(e, from.Sender)
	case m.kind == kindConfirm && mine:
		p.receiveConfirm(from, m, e)
	}
	return nil
}

func (p *protocol) receiveData(from *forwarder.Heard, m *message, e *entry) error {
	group, err := flow.GroupOf(m.packet)
	if err != nil {
		return err
	}
	listed := slices.Contains(m.listed, p.env.ID.Tag())
	if _, joined := p.Joined(group); !listed && !joined {
		return nil
	}
	s, err := p.Join(p.now, m.key.Flow, flow.Ends{Source: m.source, Group: group})
	if s == nil {
		return err
	}
	p.Arrive(p.now, s, m.key.Seq, m.packet)
	if !listed {
		return nil
	}
	if e != nil {
		from.DuplicateBytes += len(m.packet)
	} else if len(m.packet) <= p.env.MTU {
		if packet := p.env.Pool.Copy(m.packet); packet != nil {
			p.keep(s, m.key, packet)
		}
	}
	p.owe(from, kindAck, m, 0)
	return nil
}

func (p *protocol) receiveForwarding(from *forwarder.Heard, m *message, e *entry) {
	switch {
	case m.forwarder != p.env.ID:
	case e == nil:
		p.owe(from, kindConfirm, m, isRefusal)
	default:
		p.stopAck(from.Sender, m.key)
		p.markSilent(m.silent)
		p.take(e, m.bound)
		var busy flags
		if p.load(e.stream).waiting > busyJobs {
			busy = isBusy
		}
		p.owe(from, kindConfirm, m, busy)
	}
}

func (p *protocol) receiveConfirm(from *forwarder.Heard, m *message, e *entry) {
	i := slices.IndexFunc(e.handoffs, func(h handoff) bool { return h.to == from.Sender && h.serial == m.number })
	if i < 0 {
		return
	}
	if h := &e.handoffs[i]; h.tries == 1 && h.phase != sending && m.flags&isRepeat == 0 {
		p.sample(from, h.left)
	}
	if m.flags&isBusy != 0 {
		e.stream.paused = p.wake(p.now.Add(pauseFrames * forwarder.FrameCost(from.Rate)))
	}
	p.endHandoff(e, i, m.flags&isRefusal == 0)
}
