package coding

import "math/rand/v2"

// Recoder is a relay's store of one batch. It eliminates on code vectors
// alone, and touches payloads only to copy and mix them.
type Recoder struct {
	pool  pool
	basis echelon
}

// NewRecoder returns a recoder for batches of up to capacity packets of up to
// maxPacket bytes. It accepts nothing until Reset.
func NewRecoder(capacity, maxPacket int) (*Recoder, error) {
	if err := checkLimits(capacity, maxPacket); err != nil {
		return nil, err
	}
	p := newPool(capacity, maxPacket)
	return &Recoder{p, newEchelon(newMatrix(capacity, p.head), capacity, p.head)}, nil
}

// Reset forgets what is held, and starts on a batch.
func (r *Recoder) Reset(b Batch) error {
	if err := r.pool.checkBatch(b); err != nil {
		return err
	}
	r.pool.reset(b)
	r.basis.pivots = r.basis.pivots[:0]
	return nil
}

// Rank returns the number of independent packets held.
func (r *Recoder) Rank() int { return r.pool.rank }

// Innovative reports whether a packet with this code vector would raise the rank.
func (r *Recoder) Innovative(vector []byte) bool {
	return len(vector) == r.pool.batch.Size && r.basis.pivot(vector) >= 0
}

// Add copies a packet if it is innovative, and mixes it into the pre-coded one.
func (r *Recoder) Add(c Coded, rng *rand.Rand) (innovative bool, err error) {
	if err := r.pool.checkCoded(c); err != nil {
		return false, err
	}
	pivot := r.basis.pivot(c.Vector)
	if pivot < 0 {
		return false, nil
	}
	vector := r.basis.row(r.pool.rank)
	copy(vector, r.basis.scratch)
	r.basis.accept(vector, pivot)
	if row := r.pool.store(c); r.pool.ready {
		r.pool.mix(row, rng)
	}
	return true, nil
}

// PayloadSize returns the length of the payload that Code would return now.
func (r *Recoder) PayloadSize() int { return r.pool.width }

// Precode does the work of the next Code ahead of time, as while the radio is busy.
func (r *Recoder) Precode(rng *rand.Rand) { r.pool.precode(rng) }

// Code returns a fresh mixture of all that is held, valid until the next Code,
// or false if nothing is.
func (r *Recoder) Code(rng *rand.Rand) (Coded, bool) { return r.pool.code(rng) }
