package coding

import (
	"bytes"
	"math/rand/v2"
)

// Decoder recovers a batch by Gauss-Jordan elimination as packets arrive, so
// the work is spread over the batch, and a packet can be read as soon as what
// has arrived determines it.
type Decoder struct {
	pool pool
	// basis shares the pool's rows, and keeps each zero at every other pivot.
	basis echelon
}

// NewDecoder returns a decoder for batches of up to capacity packets of up to
// maxPacket bytes. It accepts nothing until Reset.
func NewDecoder(capacity, maxPacket int) (*Decoder, error) {
	if err := checkLimits(capacity, maxPacket); err != nil {
		return nil, err
	}
	p := newPool(capacity, maxPacket)
	return &Decoder{p, newEchelon(p.rows, capacity, p.head)}, nil
}

// Reset forgets what is held, and starts on a batch.
func (d *Decoder) Reset(b Batch) error {
	if err := d.pool.checkBatch(b); err != nil {
		return err
	}
	d.pool.reset(b)
	d.basis.pivots = d.basis.pivots[:0]
	return nil
}

// Rank returns the number of independent packets held.
func (d *Decoder) Rank() int { return d.pool.rank }

// Complete reports whether the rank is full, so that no packet is pending.
func (d *Decoder) Complete() bool { return d.pool.rank > 0 && d.pool.rank == d.pool.batch.Size }

// Innovative reports whether a packet with this code vector would raise the rank.
func (d *Decoder) Innovative(vector []byte) bool {
	return len(vector) == d.pool.batch.Size && d.basis.pivot(vector) >= 0
}

// Add takes in a copy of a packet, if it is innovative.
func (d *Decoder) Add(c Coded) (innovative bool, err error) {
	if err := d.pool.checkCoded(c); err != nil {
		return false, err
	}
	pivot := d.basis.pivot(c.Vector)
	if pivot < 0 {
		return false, nil
	}
	row := d.pool.store(c)
	d.basis.eliminate(row)
	d.basis.accept(row, pivot)
	for i := range d.pool.rank - 1 {
		if other := d.basis.row(i); other[pivot] != 0 {
			mulAdd(other[pivot], row, other)
		}
	}
	return true, nil
}

// Packet returns the batch's packet with an index from zero, valid until Reset.
// The error is ErrPending until it is decoded, and ErrCorrupt if it came out wrong.
func (d *Decoder) Packet(index int) ([]byte, error) {
	size := d.pool.batch.Size
	if index < 0 || index >= size {
		return nil, ErrPending
	}
	i := bytes.IndexByte(d.basis.pivots, uint8(index))
	if i < 0 {
		return nil, ErrPending
	}
	c := d.pool.view(d.basis.row(i), d.pool.width)
	if bytes.Count(c.Vector, []byte{0}) != size-1 {
		return nil, ErrPending
	}
	return parseSymbol(c.Payload, d.pool.batch.ID, index)
}

// PayloadSize returns the length of the payload that Code would return now.
func (d *Decoder) PayloadSize() int { return d.pool.width }

// Code returns a fresh mixture of all that is held, valid until the next Code,
// or false if nothing is: a multicast member both decodes and relays.
func (d *Decoder) Code(rng *rand.Rand) (Coded, bool) { return d.pool.code(rng) }
