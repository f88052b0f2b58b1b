package wire

import (
	"encoding/binary"

	"github.com/soarmesh/soarmesh/mesh"
)

// Reader takes big-endian fields from a message. Past the end it gives zeros and
// remembers, so a parser reads every field and checks Err once.
type Reader struct {
	rest  []byte
	short bool
}

// NewReader returns a Reader at the start of b.
func NewReader(b []byte) Reader { return Reader{rest: b} }

// Bytes returns the next n bytes without copying them, or nil past the end.
func (r *Reader) Bytes(n int) []byte {
	if n < 0 || n > len(r.rest) {
		r.rest, r.short = nil, true
		return nil
	}
	b := r.rest[:n:n]
	r.rest = r.rest[n:]
	return b
}

var zeros [8]byte

// field is Bytes for a number. It is small enough to be inlined.
func (r *Reader) field(size int) []byte {
	b := r.rest
	if len(b) < size {
		r.rest, r.short = nil, true
		return zeros[:]
	}
	r.rest = b[size:]
	return b
}

// Uint8 returns the next byte.
func (r *Reader) Uint8() uint8 { return r.field(1)[0] }

// Uint16 returns the next two bytes.
func (r *Reader) Uint16() uint16 { return binary.BigEndian.Uint16(r.field(2)) }

// Uint32 returns the next four bytes.
func (r *Reader) Uint32() uint32 { return binary.BigEndian.Uint32(r.field(4)) }

// Uint64 returns the next eight bytes.
func (r *Reader) Uint64() uint64 { return binary.BigEndian.Uint64(r.field(8)) }

func (r *Reader) uint48() uint64 {
	b := r.field(6)
	return uint64(binary.BigEndian.Uint16(b))<<32 | uint64(binary.BigEndian.Uint32(b[2:]))
}

// ID returns the next six bytes as a node's identity.
func (r *Reader) ID() mesh.NodeID { return mesh.NodeID(r.uint48()) }

// Len returns how many bytes are left.
func (r *Reader) Len() int { return len(r.rest) }

// Err returns ErrMalformed if any read went past the end.
func (r *Reader) Err() error {
	if r.short {
		return ErrMalformed
	}
	return nil
}

// AppendID appends what Reader.ID reads.
func AppendID(b []byte, id mesh.NodeID) []byte { return appendUint48(b, uint64(id)) }

func appendUint48(b []byte, v uint64) []byte {
	return binary.BigEndian.AppendUint32(binary.BigEndian.AppendUint16(b, uint16(v>>32)), uint32(v))
}
