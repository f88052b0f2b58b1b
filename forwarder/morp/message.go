package morp

import (
	"encoding/binary"

	"github.com/soarmesh/soarmesh/forwarder/internal/hop"
	"github.com/soarmesh/soarmesh/internal/flow"
	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/wire"
)

const messageType wire.Type = 71

type kind uint8

// A message of any other kind is skipped.
const (
	kindData kind = iota + 1
	kindAck
	kindForwarding
	kindConfirm
)

type flags uint8

const (
	// isRepeat marks a copy, whose delay says nothing about the round trip.
	isRepeat flags = 1 << iota
	// isBusy asks the sender to pause.
	isBusy
	// isRefusal answers a Forwarding-Packet for a packet that the node no longer has.
	isRefusal
)

const (
	// The most candidates that fit beside a full packet, and the most destinations
	// that one Forwarding-Packet names.
	maxListed = 32
	maxBound  = 128
	// maxSilent is the most silent nodes that one names.
	maxSilent = 4

	dataSize       = 17
	forwardingSize = 18
	bindingSize    = 7
	silenceSize    = 7
	answerSize     = 13

	lazyBit = 0x80
)

// binding is a destination as it is handed on.
type binding struct {
	id   mesh.NodeID
	hops uint8
	// lazy marks a destination that gets only the airtime which the others leave.
	lazy bool
}

// silence names a node that has fallen silent, to be avoided for some silenceUnits.
type silence struct {
	id    mesh.NodeID
	units uint8
}

// message is any of the four kinds. docs/wire.md gives the layouts.
type message struct {
	kind kind
	key  flow.Key
	// number is the try of a data message or the serial of a Forwarding-Packet,
	// and an answer echoes it.
	number uint8

	source mesh.NodeID
	listed []mesh.Tag
	packet []byte

	forwarder mesh.NodeID
	bound     []binding
	silent    []silence

	to    mesh.Tag
	flags flags
}

func (m *message) append(b []byte) []byte {
	b = append(m.key.Append(append(b, byte(m.kind))), m.number)
	switch m.kind {
	case kindData:
		b = hop.AppendTags(wire.AppendID(b, m.source), m.listed)
		return append(b, m.packet...)
	case kindForwarding:
		b = append(wire.AppendID(b, m.forwarder), byte(len(m.bound)))
		for _, d := range m.bound {
			if d.lazy {
				d.hops |= lazyBit
			}
			b = append(wire.AppendID(b, d.id), d.hops)
		}
		b = append(b, byte(len(m.silent)))
		for _, r := range m.silent {
			b = append(wire.AppendID(b, r.id), r.units)
		}
		return b
	}
	return append(binary.BigEndian.AppendUint16(b, uint16(m.to)), byte(m.flags))
}

// parse reuses the message's slices.
func (m *message) parse(b []byte) error {
	r := wire.NewReader(b)
	*m = message{kind: kind(r.Uint8()), listed: m.listed[:0], bound: m.bound[:0], silent: m.silent[:0]}
	if m.kind < kindData || m.kind > kindConfirm {
		return r.Err()
	}
	m.key, m.number = flow.ReadKey(&r), r.Uint8()
	switch m.kind {
	case kindData:
		m.source = r.ID()
		for range r.Uint8() {
			m.listed = append(m.listed, mesh.Tag(r.Uint16()))
		}
		m.packet = r.Bytes(r.Len())
	case kindForwarding:
		m.forwarder = r.ID()
		for range r.Uint8() {
			id, hops := r.ID(), r.Uint8()
			m.bound = append(m.bound, binding{id, hops &^ lazyBit, hops&lazyBit != 0})
		}
		for range r.Uint8() {
			m.silent = append(m.silent, silence{r.ID(), r.Uint8()})
		}
	default:
		m.to, m.flags = mesh.Tag(r.Uint16()), flags(r.Uint8())
	}
	return r.Err()
}
