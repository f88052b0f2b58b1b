package perpacket

import (
	"encoding/binary"
	"iter"

	"github.com/soarmesh/soarmesh/ratecontrol"
	"github.com/soarmesh/soarmesh/wire"
)

const (
	lengthSize = 2
	// Small packets share a payload up to the least MTU, so that any relay can carry it.
	sharedSize = 1280
)

// Payload is what travels under one number: the host's packets, each behind its length.
type Payload []byte

// Valid reports whether the lengths add up.
func (p Payload) Valid() bool {
	r := wire.NewReader(p)
	for r.Len() > 0 {
		if len(r.Bytes(int(r.Uint16()))) == 0 {
			return false
		}
	}
	return len(p) <= ratecontrol.MaxPacket
}

// Packets yields the packets of a valid payload, in place.
func (p Payload) Packets() iter.Seq[[]byte] {
	return func(yield func([]byte) bool) {
		for r := wire.NewReader(p); r.Len() > 0 && yield(r.Bytes(int(r.Uint16()))); {
		}
	}
}

func split(payload []byte) (packet, rest []byte) {
	end := lengthSize + int(binary.BigEndian.Uint16(payload))
	return payload[lengthSize:end], payload[end:]
}

func appendPacket(payload, packet []byte) []byte {
	return append(binary.BigEndian.AppendUint16(payload, uint16(len(packet))), packet...)
}
