package aodv

import (
	"encoding/binary"

	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/wire"
)

type kind uint8

const (
	kindData kind = iota
	kindRequest
	kindReply
	kindError
)

// sequence is a destination's number. Zero is unknown.
type sequence uint32

func (s sequence) after(t sequence) bool { return int32(s-t) > 0 }

// header ends every message, so that a queued packet can be the whole message. All
// kinds share it, and leave zero what they do not use.
type header struct {
	kind                kind
	origin, destination mesh.NodeID
	// hops have been travelled, and ttl may yet be.
	hops, ttl uint8
	// The origin raises its number for each request, so that names the request too.
	originSeq, destinationSeq sequence
}

const headerSize = 23

func (h header) append(b []byte) []byte {
	b = append(wire.AppendID(wire.AppendID(append(b, byte(h.kind)), h.origin), h.destination), h.hops, h.ttl)
	return binary.BigEndian.AppendUint32(binary.BigEndian.AppendUint32(b, uint32(h.originSeq)), uint32(h.destinationSeq))
}

func parse(message []byte) (h header, packet []byte, err error) {
	r := wire.NewReader(message)
	packet = r.Bytes(len(message) - headerSize)
	h = header{kind(r.Uint8()), r.ID(), r.ID(), r.Uint8(), r.Uint8(), sequence(r.Uint32()), sequence(r.Uint32())}
	if h.kind > kindError || (h.kind == kindData) != (len(packet) > 0) || h.ttl == 0 || h.hops > netDiameter {
		return h, nil, wire.ErrMalformed
	}
	return h, packet, r.Err()
}
