package session

import "github.com/soarmesh/soarmesh/wire"

// WindowSize is how many frames late a frame may arrive.
const WindowSize = 64

// window admits each counter once.
type window struct {
	newest wire.Counter
	// seen has bit i set if newest-i was admitted.
	seen uint64
}

// windowAt returns a window that refuses c and everything before it.
func windowAt(c wire.Counter) window { return window{newest: c, seen: 1<<WindowSize - 1} }

func (w *window) admit(c wire.Counter) bool {
	if c > w.newest {
		w.newest, w.seen = c, w.seen<<(c-w.newest)|1
		return true
	}
	late := w.newest - c
	if late >= WindowSize || w.seen&(1<<late) != 0 {
		return false
	}
	w.seen |= 1 << late
	return true
}
