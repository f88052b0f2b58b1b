// Package stream is the end-to-end half of the protocols that forward one packet
// at a time: the sources' queues, the numbering that keeps duplicates from the
// host, the relays' custody, and order for TCP.
package stream

import (
	"encoding/binary"

	"github.com/soarmesh/soarmesh/forwarder"
	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/wire"
)

// Number names a stream. Its source draws it at random, but for the lowest bit.
type Number uint32

// ordered is set in the number of a stream that is delivered in order.
const ordered Number = 1

// Seq counts a stream's parcels from zero.
type Seq uint32

// Nonce names one parcel in the whole mesh.
type Nonce struct {
	Number Number
	Seq    Seq
}

// Append appends what ReadNonce reads.
func (n Nonce) Append(b []byte) []byte {
	return binary.BigEndian.AppendUint32(binary.BigEndian.AppendUint32(b, uint32(n.Number)), uint32(n.Seq))
}

// ReadNonce reads eight bytes.
func ReadNonce(r *wire.Reader) Nonce { return Nonce{Number(r.Uint32()), Seq(r.Uint32())} }

// Ends says whom a stream joins.
type Ends struct {
	Source, Destination mesh.NodeID
	// Boot is the start of the destination that the stream is meant for.
	Boot forwarder.BootTag
}

// Header goes with every parcel.
type Header struct {
	Nonce
	Ends
}

// Append appends what ReadHeader reads.
func (h Header) Append(b []byte) []byte {
	b = wire.AppendID(wire.AppendID(h.Nonce.Append(b), h.Source), h.Destination)
	return binary.BigEndian.AppendUint16(b, uint16(h.Boot))
}

// ReadHeader reads 22 bytes.
func ReadHeader(r *wire.Reader) Header {
	return Header{ReadNonce(r), Ends{r.ID(), r.ID(), forwarder.BootTag(r.Uint16())}}
}

// Possible reports whether the ends are two nodes.
func (e Ends) Possible() bool {
	node := func(id mesh.NodeID) bool { return id != 0 && id != mesh.Broadcast }
	return node(e.Source) && node(e.Destination) && e.Source != e.Destination
}
