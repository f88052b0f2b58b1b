package groupmore

import (
	"encoding/binary"
	"hash/crc32"
	"net/netip"

	"github.com/soarmesh/soarmesh/coding"
	"github.com/soarmesh/soarmesh/forwarder/internal/singlepath"
	"github.com/soarmesh/soarmesh/internal/flow"
	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/wire"
)

const (
	messageType wire.Type = 72
	// A data message is a header and a coded.Message. The other two kinds are notes,
	// which the single path carries.
	kindData   = singlepath.FirstKind
	kindPoll   = kindData + 1
	kindReport = kindData + 2

	headerSize = 19
	noteSize   = headerSize + 8
)

// groupTag stands for a group, whose address would crowd out the code vector.
type groupTag uint32

func tagOf(group netip.Addr) groupTag { return groupTag(crc32.ChecksumIEEE(group.AsSlice())) }

// header names a batch by its first packet.
type header struct {
	kind   uint8
	key    flow.Key
	source mesh.NodeID
	group  groupTag
}

func (h header) append(b []byte) []byte {
	return binary.BigEndian.AppendUint32(wire.AppendID(h.key.Append(append(b, h.kind)), h.source), uint32(h.group))
}

func readHeader(r *wire.Reader) header {
	return header{r.Uint8(), flow.ReadKey(r), r.ID(), groupTag(r.Uint32())}
}

// note asks a member for its rank, or tells it. A full rank is the batch's ACK.
type note struct {
	header
	member     mesh.NodeID
	size, rank int
}

func (n note) append(b []byte) []byte {
	return append(wire.AppendID(n.header.append(b), n.member), uint8(n.size), uint8(n.rank))
}

func parseNote(b []byte) (note, error) {
	r := wire.NewReader(b)
	n := note{readHeader(&r), r.ID(), int(r.Uint8()), int(r.Uint8())}
	if n.size < 1 || n.size > coding.MaxBatch || n.rank > n.size {
		return n, wire.ErrMalformed
	}
	return n, r.Err()
}

func codingID(key flow.Key) uint64 { return uint64(key.Flow)<<32 | uint64(key.Seq) }
