package coding

import "math/rand/v2"

// pool holds independent coded packets, and one pre-coded mixture of them. A
// row is a code vector padded to head bytes, then a payload, then zeros.
type pool struct {
	rows                      matrix
	capacity, head, maxSymbol int
	batch                     Batch
	// rank counts the rows in use, and width is their longest payload.
	rank, width int
	// mixed is the pre-coded row, if ready. sent is the one last handed out.
	mixed, sent []byte
	ready       bool
}

func newPool(capacity, maxPacket int) pool {
	p := pool{capacity: capacity, head: roundUp(capacity, 32), maxSymbol: Overhead + maxPacket}
	p.rows = newMatrix(capacity+2, roundUp(p.head+p.maxSymbol, 64))
	p.mixed, p.sent = p.rows.row(capacity), p.rows.row(capacity+1)
	return p
}

func (p *pool) reset(b Batch) { p.batch, p.rank, p.width, p.ready = b, 0, 0, false }

func (p *pool) checkCoded(c Coded) error {
	switch {
	case len(c.Vector) != p.batch.Size || p.batch.Size == 0:
		return ErrVector
	case len(c.Payload) < Overhead:
		return ErrTruncated
	case len(c.Payload) > p.maxSymbol:
		return ErrTooLong
	}
	return nil
}

// live cuts a row down to the part that can be other than zero.
func (p *pool) live(row []byte) []byte { return row[:roundUp(p.head+p.width, 64)] }

// grow adds a row of zeros, for a payload of width bytes.
func (p *pool) grow(width int) []byte {
	row := p.rows.row(p.rank)
	clear(row)
	p.rank, p.width = p.rank+1, max(p.width, width)
	return p.live(row)
}

// store adds a row that holds c.
func (p *pool) store(c Coded) []byte {
	row := p.grow(len(c.Payload))
	copy(row, c.Vector)
	copy(row[p.head:], c.Payload)
	return row
}

// mix never draws zero, so a mixture has a part of every row, and is not zero.
func (p *pool) mix(row []byte, rng *rand.Rand) { mulAdd(byte(1+rng.Uint32N(255)), row, p.mixed) }

func (p *pool) precode(rng *rand.Rand) {
	if p.ready {
		return
	}
	clear(p.mixed)
	for i := range p.rank {
		p.mix(p.live(p.rows.row(i)), rng)
	}
	p.ready = true
}

// PayloadSize returns the length of the payload that Code would return now.
func (p *pool) PayloadSize() int { return p.width }

// Code returns a fresh mixture of all that is held, valid until the next Code,
// or false if nothing is.
func (p *pool) Code(rng *rand.Rand) (Coded, bool) {
	if p.rank == 0 {
		return Coded{}, false
	}
	p.precode(rng)
	p.mixed, p.sent, p.ready = p.sent, p.mixed, false
	return p.view(p.sent, p.width), true
}

func (p *pool) view(row []byte, width int) Coded {
	return Coded{Vector: row[:p.batch.Size:p.batch.Size], Payload: row[p.head : p.head+width : p.head+width]}
}

// receiver is a pool of packets that arrive mixed, and the basis that tells which are innovative.
type receiver struct {
	pool
	basis echelon
}

// Reset forgets what is held, and starts on a batch.
func (r *receiver) Reset(b Batch) error {
	if b.Size < 1 || b.Size > r.capacity {
		return ErrBatchSize
	}
	r.reset(b)
	r.basis.pivots = r.basis.pivots[:0]
	return nil
}

// Rank returns the number of independent packets held.
func (r *receiver) Rank() int { return r.rank }

// Innovative reports whether a packet with this code vector would raise the rank.
func (r *receiver) Innovative(vector []byte) bool {
	return len(vector) == r.batch.Size && r.basis.pivot(vector) >= 0
}
