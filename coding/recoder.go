package coding

import "math/rand/v2"

// Recoder is a relay's store of one batch. It eliminates on code vectors
// alone, and touches payloads only to copy and mix them.
type Recoder struct{ receiver }

// NewRecoder returns a recoder for batches of up to capacity packets of up to
// maxPacket bytes. It accepts nothing until Reset.
func NewRecoder(capacity, maxPacket int) (*Recoder, error) {
	if err := checkLimits(capacity, maxPacket); err != nil {
		return nil, err
	}
	p := newPool(capacity, maxPacket)
	return &Recoder{receiver{p, newEchelon(newMatrix(capacity, p.head), capacity, p.head)}}, nil
}

// Add copies a packet if it is innovative, and mixes it into the pre-coded one.
func (r *Recoder) Add(c Coded, rng *rand.Rand) (innovative bool, err error) {
	if err := r.checkCoded(c); err != nil {
		return false, err
	}
	pivot := r.basis.pivot(c.Vector)
	if pivot < 0 {
		return false, nil
	}
	vector := r.basis.row(r.rank)
	copy(vector, r.basis.scratch)
	r.basis.accept(vector, pivot)
	if row := r.store(c); r.ready {
		r.mix(row, rng)
	}
	return true, nil
}

// Precode does the work of the next Code ahead of time, as while the radio is busy.
func (r *Recoder) Precode(rng *rand.Rand) { r.precode(rng) }
