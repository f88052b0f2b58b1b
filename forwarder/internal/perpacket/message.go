// Package perpacket is what the protocols that forward one packet at a time share:
// the header, the packets that a node holds, and the order in which it sends them.
package perpacket

import (
	"encoding/binary"
	"iter"

	"github.com/soarmesh/soarmesh/forwarder"
	"github.com/soarmesh/soarmesh/internal/flow"
	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/ratecontrol"
	"github.com/soarmesh/soarmesh/wire"
)

// Header goes with every packet.
type Header struct {
	flow.Key
	flow.Ends
}

// Append appends what ReadHeader reads.
func (h Header) Append(b []byte) []byte {
	b = wire.AppendID(wire.AppendID(h.Key.Append(b), h.Source), h.Destination)
	return binary.BigEndian.AppendUint16(b, uint16(h.Boot))
}

// ReadHeader reads 22 bytes.
func ReadHeader(r *wire.Reader) Header {
	return Header{flow.ReadKey(r), flow.Ends{Source: r.ID(), Destination: r.ID(), Boot: forwarder.BootTag(r.Uint16())}}
}

// ValidPath reports whether a message is between two nodes, and may go a possible
// number of hops.
func ValidPath(source, destination mesh.NodeID, hopsLeft uint8) bool {
	node := func(id mesh.NodeID) bool { return id != 0 && id != mesh.Broadcast }
	return node(source) && node(destination) && source != destination && hopsLeft > 0 && hopsLeft <= MaxHops
}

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
