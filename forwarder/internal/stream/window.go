package stream

const windowSize = 1024

// Window is a set of a stream's latest numbers. Whatever is too old for it counts
// as a member. The zero value is empty.
type Window struct {
	highest Seq
	bits    [windowSize / 64]uint64
}

// Has reports whether a number has been added.
func (w *Window) Has(s Seq) bool {
	return s <= w.highest && (w.highest-s >= windowSize || w.bits[s%windowSize/64]>>(s%64)&1 == 1)
}

// Add reports whether the number is new.
func (w *Window) Add(s Seq) bool {
	if w.Has(s) {
		return false
	}
	if s > w.highest {
		for back := range min(s-w.highest, windowSize) {
			w.bits[(s-back)%windowSize/64] &^= 1 << ((s - back) % 64)
		}
		w.highest = s
	}
	w.bits[s%windowSize/64] |= 1 << (s % 64)
	return true
}
