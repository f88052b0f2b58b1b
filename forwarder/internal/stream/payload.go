package stream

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

// Payload is a parcel's packets, each behind its length.
type Payload []byte

// Sound reports whether the lengths add up.
func (p Payload) Sound() bool {
	r := wire.NewReader(p)
	for r.Len() > 0 {
		if len(r.Bytes(int(r.Uint16()))) == 0 {
			return false
		}
	}
	return len(p) <= ratecontrol.MaxPacket
}

// Packets yields the packets of a sound payload, in place.
func (p Payload) Packets() iter.Seq[[]byte] {
	return func(yield func([]byte) bool) {
		for r := wire.NewReader(p); r.Len() > 0 && yield(r.Bytes(int(r.Uint16()))); {
		}
	}
}

// Count returns the number of packets.
func (p Payload) Count() (n uint64) {
	for range p.Packets() {
		n++
	}
	return n
}

func appendPacket(payload, packet []byte) []byte {
	return append(binary.BigEndian.AppendUint16(payload, uint16(len(packet))), packet...)
}
