package session

import "github.com/soarmesh/soarmesh/wire"

// WindowSize is how many frames late a frame may arrive. A broadcast can overtake all
// the unicast that the sender's card holds, and all that the receiver's is reordering.
const WindowSize = 256

// window admits each counter once.
type window struct {
	newest wire.Counter
	// seen is a ring of bits, one for each of the latest counters.
	seen [WindowSize / 64]uint64
}

// windowAt returns a window that refuses c and everything before it.
func windowAt(c wire.Counter) window {
	w := window{newest: c}
	for i := range w.seen {
		w.seen[i] = ^uint64(0)
	}
	return w
}

func (w *window) bit(c wire.Counter) (word *uint64, mask uint64) {
	return &w.seen[c%WindowSize/64], 1 << (c % 64)
}

func (w *window) admit(c wire.Counter) bool {
	if c > w.newest+WindowSize {
		*w = window{newest: c}
	}
	for w.newest < c {
		w.newest++
		word, mask := w.bit(w.newest)
		*word &^= mask
	}
	word, mask := w.bit(c)
	if w.newest-c >= WindowSize || *word&mask != 0 {
		return false
	}
	*word |= mask
	return true
}
