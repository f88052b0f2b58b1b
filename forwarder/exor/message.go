package exor

import (
	"slices"

	"github.com/soarmesh/soarmesh/forwarder/internal/batch"
	"github.com/soarmesh/soarmesh/forwarder/internal/hop"
	"github.com/soarmesh/soarmesh/forwarder/internal/singlepath"
	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/ratecontrol"
	"github.com/soarmesh/soarmesh/wire"
)

const (
	kindData = singlepath.FirstKind + iota
	kindMap
)

// place is a node's priority in a batch. The destination's is zero and the best, the
// forwarders follow, and the source is last.
type place uint8

// A place takes four bits of the batch map.
const maxForwarders = 14

// list holds a batch's forwarders, nearest to the destination first.
type list struct{ hop.List }

func (l *list) source() place { return place(l.Len() + 1) }

func (l *list) placeOf(h *batch.Header, id mesh.NodeID) (_ place, listed bool) {
	switch id {
	case h.Destination:
		return 0, true
	case h.Source:
		return l.source(), true
	}
	i := l.Position(id.Tag())
	return place(i + 1), i >= 0
}

// message is a packet with its sender's batch map, or the map alone.
type message struct {
	batch.Header
	size int
	list list
	// remaining counts the packets that follow in the sender's turn.
	remaining uint8
	// holders is the batch map: the best place known to have each packet.
	holders [batch.MaxSize]place
	index   int
	packet  []byte
}

// overhead returns how much longer a message is than its packet.
func overhead(forwarders, size int) int { return batch.HeaderSize + 4 + 2*forwarders + (size+1)/2 }

func (m *message) append(b []byte) []byte {
	kind := uint8(kindMap)
	if m.packet != nil {
		kind = kindData
	}
	b = m.list.Append(append(m.Append(b, kind), uint8(m.size), m.remaining))
	for i := 0; i < m.size; i += 2 {
		b = append(b, uint8(m.holders[i]<<4|m.holders[i+1]))
	}
	if m.packet != nil {
		b = append(append(b, uint8(m.index)), m.packet...)
	}
	return b
}

// parse reads what follows the kind.
func (m *message) parse(kind uint8, r *wire.Reader) error {
	h, err := batch.ParseHeader(r)
	*m = message{Header: h, size: int(r.Uint8()), remaining: r.Uint8()}
	if err != nil || m.size < 1 || m.size > batch.MaxSize || int(m.remaining) > m.size {
		return wire.ErrMalformed
	}
	m.list.List, err = hop.ReadList(r, maxForwarders)
	if err != nil || m.list.Has(h.Source.Tag()) || m.list.Has(h.Destination.Tag()) {
		return wire.ErrMalformed
	}
	for i, pair := range r.Bytes((m.size + 1) / 2) {
		m.holders[2*i], m.holders[2*i+1] = place(pair>>4), place(pair&0xf)
	}
	if slices.Max(m.holders[:m.size]) > m.list.source() {
		return wire.ErrMalformed
	}
	if kind == kindData {
		m.index = int(r.Uint8())
		if m.packet = r.Bytes(r.Len()); m.index >= m.size || len(m.packet) == 0 || len(m.packet) > ratecontrol.MaxPacket {
			return wire.ErrMalformed
		}
	}
	return r.Err()
}
