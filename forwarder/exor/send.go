package exor

import (
	"github.com/soarmesh/soarmesh/forwarder/internal/hop"
	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/wire"
)

// The destination asks for the rest by the single path once it has this share of a
// batch: the last few packets would each take whole rounds of the schedule.
const finishShare = 0.9

// Fill implements forwarder.Protocol.
func (p *protocol) Fill(now mesh.Time, b *wire.Builder) {
	if !p.Core.Fill(now, b) {
		return
	}
	p.flush(now)
	var first *part
	for _, x := range p.parts {
		way, ok := p.nextWay(now, x)
		if ok && way.Iface == b.Iface && hop.CardHasRoom(p.env, b.Iface) && (first == nil || x.Before(first.Ref)) &&
			(x.maps > 0 || hop.Clear(p.env, b.Iface, p.OnCable(x.Flow, way, x.list.Tags()))) {
			first = x
		}
	}
	if first != nil {
		p.emit(first, b)
	} else {
		p.SinglePath.Fill(now, b)
	}
}

// nextWay returns how the part's next frame goes, if its turn has come.
func (p *protocol) nextWay(now mesh.Time, x *part) (hop.Way, bool) {
	if x.turn > now || !x.pending() {
		return hop.Way{}, false
	}
	if !x.sending {
		if x.place == 0 && !x.closed && float64(x.Have().Len()) >= finishShare*float64(x.size) {
			p.AskToFinish(now, x.Ref, x.size)
			x.close()
		}
		x.beginTurn()
	}
	switch {
	case x.maps > 0:
		return x.back, true
	case x.left() > 0:
		return x.way, true
	}
	// A map has shown that the rest of the fragment need not be sent.
	x.endTurn()
	x.nextRound(now)
	return hop.Way{}, false
}

// left counts the packets still to be sent in this turn.
func (x *part) left() int {
	if !x.mayForward() {
		return 0
	}
	return x.fragment(x.cursor)
}

func (p *protocol) emit(x *part, b *wire.Builder) {
	m := message{Header: x.Header(), size: x.size, list: x.list, holders: x.holders}
	if x.maps > 0 {
		x.maps--
		b.Rate, m.remaining = x.back.Rate, uint8(x.left())
		hop.Address(b, x.backTo)
		b.Add(p.message, wire.UseAck, m.append(b.Scratch()))
	} else {
		for !x.owns(x.cursor) {
			x.cursor++
		}
		m.index, m.packet = x.cursor, x.packets[x.cursor].Data
		x.cursor, x.repeated = x.cursor+1, x.repeated+1
		b.Rate, m.remaining = x.way.Rate, uint8(x.left())
		hop.Address(b, p.OnCable(x.Flow, x.way, x.list.Tags()))
		x.turnaround = p.SinglePath.Turnaround(x.Flow.Destination)
		b.Add(p.message, wire.UseHeader, m.append(b.Scratch()))
		x.Flow.Carried(b, m.packet, x.sent.Has(m.index))
		x.sent.Add(m.index)
		x.pace = max(x.pace, b.Rate.Cost(b.Size()))
		p.Served(x.Flow)
	}
	if x.maps == 0 && m.remaining == 0 {
		if x.endTurn(); m.packet != nil {
			x.fruitless++
		}
		x.turn, x.lastFrame = mesh.Never, hop.Building(b)
	}
}
