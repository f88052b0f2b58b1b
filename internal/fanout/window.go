package fanout

// Seq numbers a stream's packets, and wraps.
type Seq uint32

// Span is how far behind the newest packet another can arrive and still be told
// from a duplicate.
const Span = 1024

// Window remembers which packets have been seen. Its zero value has seen none.
type Window struct {
	newest  Seq
	started bool
	bits    [Span / 64]uint64
}

// Add marks a packet, and reports whether it is new and how far it moved the
// window. A packet too old to tell counts as seen.
func (w *Window) Add(seq Seq) (fresh bool, ahead int) {
	if !w.started {
		w.started, w.newest = true, seq-1
	}
	distance := int32(seq - w.newest)
	if distance <= -Span {
		return false, 0
	}
	if distance > 0 {
		for i := range Seq(min(distance, Span)) {
			word, bit := w.place(seq - i)
			*word &^= bit
		}
		w.newest, ahead = seq, int(distance)
	}
	word, bit := w.place(seq)
	fresh = *word&bit == 0
	*word |= bit
	return fresh, ahead
}

// Has reports whether Add would find a packet seen.
func (w *Window) Has(seq Seq) bool {
	word, bit := w.place(seq)
	distance := int32(seq - w.newest)
	return w.started && distance <= 0 && (distance <= -Span || *word&bit != 0)
}

func (w *Window) place(seq Seq) (*uint64, uint64) { return &w.bits[seq%Span/64], 1 << (seq % 64) }
