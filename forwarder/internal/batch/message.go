package batch

import (
	"encoding/binary"
	"math/bits"

	"github.com/soarmesh/soarmesh/forwarder"
	"github.com/soarmesh/soarmesh/internal/flow"
	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/wire"
)

const (
	// MaxSize is the most packets in a batch.
	MaxSize = 128
	// Span bounds the distance from a flow's oldest unfinished batch to its newest.
	Span = 8
	// HeaderSize is that of a Header with the kind before it.
	HeaderSize = 22
	// Headroom is what a frame has for a message beyond a packet of the MTU.
	Headroom = wire.Headroom - wire.Overhead - wire.MessageOverhead
)

// Number counts a flow's batches, and wraps.
type Number uint16

// Since returns how far n is after m.
func (n Number) Since(m Number) int { return int(int16(n - m)) }

// Header names a batch.
type Header struct {
	Source, Destination mesh.NodeID
	Flow                flow.ID
	// Boot is the destination's. Another start of it delivers nothing of the flow.
	Boot   forwarder.BootTag
	Number Number
	// Behind says that the batches before Number-Behind are over.
	Behind uint8
}

// Append writes a message's kind and the header.
func (h Header) Append(b []byte, kind uint8) []byte {
	b = wire.AppendID(wire.AppendID(append(b, kind), h.Source), h.Destination)
	b = binary.BigEndian.AppendUint32(b, uint32(h.Flow))
	b = binary.BigEndian.AppendUint16(b, uint16(h.Boot))
	return append(binary.BigEndian.AppendUint16(b, uint16(h.Number)), h.Behind)
}

func (h Header) ends() flow.Ends {
	return flow.Ends{Source: h.Source, Destination: h.Destination, Boot: h.Boot}
}

// ParseHeader reads what follows the kind.
func ParseHeader(r *wire.Reader) (Header, error) {
	h := Header{r.ID(), r.ID(), flow.ID(r.Uint32()), forwarder.BootTag(r.Uint16()), Number(r.Uint16()), r.Uint8()}
	if h.Behind >= Span || h.Source == h.Destination || h.Source == 0 || h.Destination == 0 {
		return h, wire.ErrMalformed
	}
	return h, r.Err()
}

// Set is a set of a batch's packets.
type Set [MaxSize / 8]byte

// Has reports whether a packet is in the set.
func (s *Set) Has(index int) bool { return s[index/8]&(1<<(index%8)) != 0 }

// Add puts a packet in the set.
func (s *Set) Add(index int) { s[index/8] |= 1 << (index % 8) }

// Len returns the number of packets in the set.
func (s *Set) Len() (n int) {
	for _, b := range s {
		n += bits.OnesCount8(b)
	}
	return n
}

// Kind is what a Note says.
type Kind uint8

// The kinds. The first three go to the source, and the others to the destination.
const (
	// Ack says that the batch is over.
	Ack Kind = iota
	// Progress says that the destination has Count independent packets, and hears no more.
	Progress
	// Finish asks for the packets that are not in Have, by the single path.
	Finish
	// poll asks for an Ack or a Finish.
	poll
	// single carries packet number Count by the single path.
	single
)

const singleHeaderSize = HeaderSize + 2

// Note is a message that the single path carries.
type Note struct {
	Kind Kind
	Header
	Size, Count int
	Have        Set
	packet      []byte
}

func (n *Note) append(b []byte) []byte {
	b = n.Append(b, uint8(n.Kind))
	switch n.Kind {
	case Progress, single:
		return append(append(b, uint8(n.Size), uint8(n.Count)), n.packet...)
	case Finish:
		return append(append(b, uint8(n.Size)), n.Have[:(n.Size+7)/8]...)
	case poll:
		return append(b, uint8(n.Size))
	}
	return b
}

func (n *Note) parse(payload []byte) (err error) {
	r := wire.NewReader(payload)
	*n = Note{Kind: Kind(r.Uint8())}
	if n.Kind > single {
		return nil
	}
	if n.Header, err = ParseHeader(&r); err != nil || n.Kind == Ack {
		return err
	}
	if n.Size = int(r.Uint8()); n.Size < 1 || n.Size > MaxSize {
		return wire.ErrMalformed
	}
	switch n.Kind {
	case Progress:
		n.Count = int(r.Uint8())
	case single:
		n.Count = int(r.Uint8())
		if n.packet = r.Bytes(r.Len()); len(n.packet) == 0 {
			return wire.ErrMalformed
		}
	case Finish:
		copy(n.Have[:], r.Bytes((n.Size+7)/8))
	}
	if n.Count >= n.Size {
		return wire.ErrMalformed
	}
	return r.Err()
}
