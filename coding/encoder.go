package coding

import (
	"encoding/binary"
	"math/rand/v2"
)

// Encoder mixes a source's packets. The batch is as large as the packets added
// so far, so a part-filled one needs no padding; stop adding once any of it is sent.
type Encoder struct{ pool }

// NewEncoder returns an encoder for up to capacity packets of up to maxPacket bytes.
func NewEncoder(capacity, maxPacket int) (*Encoder, error) {
	if err := checkLimits(capacity, maxPacket); err != nil {
		return nil, err
	}
	return &Encoder{newPool(capacity, maxPacket)}, nil
}

// Reset starts an empty batch.
func (e *Encoder) Reset(id uint64) { e.reset(Batch{ID: id}) }

// Batch returns what a recoder or decoder must be reset to.
func (e *Encoder) Batch() Batch { return e.batch }

// Add copies a packet to the end of the batch.
func (e *Encoder) Add(packet []byte) error {
	p := &e.pool
	switch {
	case Overhead+len(packet) > p.maxSymbol:
		return ErrTooLong
	case p.rank == p.capacity:
		return ErrFull
	}
	index := p.rank
	row := p.grow(Overhead + len(packet))
	row[index] = 1
	putSymbol(row[p.head:], p.batch.ID, index, packet)
	p.batch.Size, p.ready = p.rank, false
	return nil
}

// Native returns a packet of the batch unmixed, so that it decodes at once and
// is no longer than it needs to be. It is valid until Reset, and must not be changed.
func (e *Encoder) Native(index int) (Coded, bool) {
	if index < 0 || index >= e.rank {
		return Coded{}, false
	}
	row := e.rows.row(index)
	return e.view(row, Overhead+int(binary.BigEndian.Uint16(row[e.head:]))), true
}

// Precode does the work of the next Code ahead of time.
func (e *Encoder) Precode(rng *rand.Rand) { e.precode(rng) }
