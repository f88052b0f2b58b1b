package exor

import (
	"github.com/soarmesh/soarmesh/forwarder"
	"github.com/soarmesh/soarmesh/forwarder/internal/batch"
	"github.com/soarmesh/soarmesh/forwarder/internal/hop"
	"github.com/soarmesh/soarmesh/forwarder/internal/singlepath"
	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/ratecontrol"
	"github.com/soarmesh/soarmesh/wire"
)

// Receive implements forwarder.Protocol.
func (p *protocol) Receive(now mesh.Time, from *forwarder.Heard, raw []byte) error {
	r := wire.NewReader(raw)
	kind := r.Uint8()
	if kind < singlepath.FirstKind {
		return p.SinglePath.Receive(now, from, raw)
	} else if kind > kindMap {
		return nil
	}
	var m message
	if err := m.parse(kind, &r); err != nil {
		return err
	}
	sender, ok := m.list.placeOf(&m.Header, from.Sender)
	if !ok {
		return wire.ErrMalformed
	}
	mine, listed := m.list.placeOf(&m.Header, p.env.ID)
	if !listed || mine == sender {
		return nil
	}
	ref, err := p.Join(now, m.Header)
	if ref.Flow == nil {
		return err
	}
	x := batch.PartOf(p.parts, ref)
	if x == nil {
		if ref.Flow.Status.Role == forwarder.Source || ref.Over() && (m.packet == nil || sender < mine) {
			return nil
		}
		if x = p.addPart(now, ref, &m, mine); x == nil {
			return forwarder.ErrFull
		}
	}
	if m.size != x.size || m.list != x.list {
		return wire.ErrMalformed
	}
	x.heard = now
	x.merge(now, &m)
	if m.packet != nil && sender > mine {
		repeated := x.holders[m.index] <= mine
		err = p.take(now, from, x, &m)
		d := &x.debts[sender]
		if d.stake == 0 {
			d.to, d.back = from.Sender, hop.WayBack(p.env, from)
		}
		d.stake += from.Rate.Cost(from.Size)
		// A sender on another channel cannot hear this node's turn, nor wait for its end.
		if x.sending && from.Iface != x.way.Iface && (m.remaining == 0 || repeated) {
			x.planMaps()
		}
	}
	if from.Iface == x.way.Iface || x.place == 0 {
		x.turnaround = hop.Turnaround(p.env, from.Iface, from.Sender)
	}
	x.observe(now, from, sender, &m)
	return err
}

func (p *protocol) addPart(now mesh.Time, r batch.Ref, m *message, mine place) *part {
	p.flush(now)
	if len(p.parts) >= maxParts || mine != 0 && len(p.parts) >= maxParts/2 {
		return nil
	}
	x := &part{Ref: r, size: m.size, list: m.list, place: mine, holders: m.holders, schedule: schedule{turn: mesh.Never}}
	if r.Over() {
		x.close()
	} else if mine != 0 {
		x.packets = make([]*ratecontrol.Packet, m.size)
		x.way = p.Planner.Way(m.Destination, m.list.Tags()[:mine-1])
	}
	p.parts = append(p.parts, x)
	return x
}

// merge takes from another's batch map each holder that is better than the one known.
func (x *part) merge(now mesh.Time, m *message) {
	for i, holder := range m.holders[:x.size] {
		if holder < x.holders[i] {
			if x.advanced = now; x.holders[i] == x.place {
				x.fruitless, x.repeated = 0, 0
			}
			x.holders[i] = holder
		}
	}
}

// take handles a packet from a lower-placed node.
func (p *protocol) take(now mesh.Time, from *forwarder.Heard, x *part, m *message) (err error) {
	if x.Over() {
		x.close()
		p.Late(now, x.Ref, from, m.packet)
		return nil
	}
	fresh := false
	switch {
	case x.place == 0:
		if fresh, err = p.Arrive(now, x.Ref, x.size, m.index, m.packet); err != nil {
			return err
		}
	case x.packets == nil || x.packets[m.index] != nil:
	case x.way.Rate == 0 || overhead(x.list.Len(), x.size)+len(m.packet) > p.env.MTU+batch.Headroom:
		// A node must not claim what it cannot send on.
		return nil
	default:
		if p.held < maxHeld {
			x.packets[m.index] = p.env.Pool.Copy(m.packet)
		}
		if x.packets[m.index] == nil {
			return forwarder.ErrFull
		}
		p.held++
		p.env.Node.Relaying(x.packets[m.index].Data)
		x.Flow.Status.Received++
		fresh = x.holders[m.index] > x.place
	}
	if !fresh {
		x.Flow.Duplicate(from, m.packet)
	}
	x.holders[m.index] = min(x.holders[m.index], x.place)
	return nil
}
