package coding

import "bytes"

// Decoder recovers a batch by Gauss-Jordan elimination as packets arrive, so
// the work is spread over the batch, and a packet can be read as soon as what
// has arrived determines it. It can also mix what it holds, since a multicast
// member both decodes and relays.
type Decoder struct{ receiver }

// NewDecoder returns a decoder for batches of up to capacity packets of up to
// maxPacket bytes. It accepts nothing until Reset.
func NewDecoder(capacity, maxPacket int) (*Decoder, error) {
	if err := checkLimits(capacity, maxPacket); err != nil {
		return nil, err
	}
	p := newPool(capacity, maxPacket)
	// The basis shares the pool's rows, and keeps each zero at every other pivot.
	return &Decoder{receiver{p, newEchelon(p.rows, capacity, p.head)}}, nil
}

// Complete reports whether the rank is full, so that no packet is pending.
func (d *Decoder) Complete() bool { return d.rank > 0 && d.rank == d.batch.Size }

// Add takes in a copy of a packet, if it is innovative.
func (d *Decoder) Add(c Coded) (innovative bool, err error) {
	if err := d.checkCoded(c); err != nil {
		return false, err
	}
	pivot := d.basis.pivot(c.Vector)
	if pivot < 0 {
		return false, nil
	}
	row := d.store(c)
	d.basis.eliminate(row)
	d.basis.accept(row, pivot)
	for i := range d.rank - 1 {
		if other := d.basis.row(i); other[pivot] != 0 {
			mulAdd(other[pivot], row, other)
		}
	}
	return true, nil
}

// Packet returns the batch's packet with an index from zero, valid until Reset.
// The error is ErrPending until it is decoded, and ErrCorrupt if it came out wrong.
func (d *Decoder) Packet(index int) ([]byte, error) {
	size := d.batch.Size
	if index < 0 || index >= size {
		return nil, ErrPending
	}
	i := bytes.IndexByte(d.basis.pivots, uint8(index))
	if i < 0 {
		return nil, ErrPending
	}
	c := d.view(d.basis.row(i), d.width)
	if bytes.Count(c.Vector, []byte{0}) != size-1 {
		return nil, ErrPending
	}
	return parseSymbol(c.Payload, d.batch.ID, index)
}
