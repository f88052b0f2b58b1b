package flow

import (
	"encoding/binary"

	"github.com/soarmesh/soarmesh/wire"
)

// ID names a flow. Its source draws it at random, so one that restarts begins afresh.
type ID uint32

// IsTCP reads the one bit of an ID that is not random, for a protocol whose header
// has no other place for the lane.
func (id ID) IsTCP() bool { return id&1 == 1 }

// Seq numbers a flow's packets from zero. It wraps only in a multicast flow.
type Seq uint32

// Since returns how far s is after another number.
func (s Seq) Since(other Seq) int { return int(int32(s - other)) }

// Key names one packet in the whole mesh.
type Key struct {
	Flow ID
	Seq  Seq
}

// Append appends what ReadKey reads.
func (k Key) Append(b []byte) []byte {
	return binary.BigEndian.AppendUint32(binary.BigEndian.AppendUint32(b, uint32(k.Flow)), uint32(k.Seq))
}

// ReadKey reads eight bytes.
func ReadKey(r *wire.Reader) Key { return Key{ID(r.Uint32()), Seq(r.Uint32())} }

// windowSize is how far behind the newest packet another can be told from a duplicate.
const windowSize = 1024

// Window is a set of a flow's latest numbers. Whatever is too old for it counts as
// a member. The zero value is empty.
type Window struct {
	newest  Seq
	started bool
	bits    [windowSize / 64]uint64
}

// Has reports whether a number has been added.
func (w *Window) Has(s Seq) bool {
	ahead := s.Since(w.newest)
	return w.started && ahead <= 0 && (ahead <= -windowSize || w.bits[s%windowSize/64]>>(s%64)&1 == 1)
}

// Add reports whether the number is new.
func (w *Window) Add(s Seq) bool {
	if w.Has(s) {
		return false
	}
	if ahead := s.Since(w.newest); ahead > 0 || !w.started {
		for back := range Seq(min(max(ahead, 0), windowSize)) {
			w.bits[(s-back)%windowSize/64] &^= 1 << ((s - back) % 64)
		}
		w.newest, w.started = s, true
	}
	w.bits[s%windowSize/64] |= 1 << (s % 64)
	return true
}
