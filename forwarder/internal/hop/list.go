package hop

import (
	"encoding/binary"
	"slices"

	"github.com/soarmesh/soarmesh/forwarder/candidates"
	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/wire"
)

// MaxListed is the length of the longest List.
const MaxListed = 31

// List is a forwarder list, which has no tag twice. Lists can be compared with ==.
type List struct {
	tags [MaxListed]mesh.Tag
	n    uint8
}

// ListOf returns a list of tags.
func ListOf(tags ...mesh.Tag) (l List) {
	for _, tag := range tags {
		l.Add(tag)
	}
	return l
}

// Len returns the list's length.
func (l *List) Len() int { return int(l.n) }

// Tags returns the forwarders, in order.
func (l *List) Tags() []mesh.Tag { return l.tags[:l.n] }

// Position returns a forwarder's place from zero, or -1.
func (l *List) Position(tag mesh.Tag) int { return slices.Index(l.Tags(), tag) }

// Has reports whether a forwarder is listed.
func (l *List) Has(tag mesh.Tag) bool { return l.Position(tag) >= 0 }

// Add lists a forwarder last. It reports false if the list has it already, or is full.
func (l *List) Add(tag mesh.Tag) bool {
	if l.n == MaxListed || l.Has(tag) {
		return false
	}
	l.tags[l.n] = tag
	l.n++
	return true
}

// Append appends what ReadList reads.
func (l *List) Append(b []byte) []byte { return AppendTags(b, l.Tags()) }

// AppendTags appends a count, and so many tags.
func AppendTags(b []byte, tags []mesh.Tag) []byte {
	b = append(b, uint8(len(tags)))
	for _, tag := range tags {
		b = binary.BigEndian.AppendUint16(b, uint16(tag))
	}
	return b
}

// ReadList reads a count, and so many tags. It refuses more than most, or a repeat.
func ReadList(r *wire.Reader, most int) (l List, err error) {
	for range r.Uint8() {
		if l.Len() == most || !l.Add(mesh.Tag(r.Uint16())) {
			return l, wire.ErrMalformed
		}
	}
	return l, r.Err()
}

// Reach returns the chance that any of some candidates hears a frame.
func Reach(listed []candidates.Candidate) float64 {
	missed := 1.0
	for _, c := range listed {
		missed *= 1 - c.Delivery
	}
	return 1 - missed
}

// Prune drops candidates one at a time, the least useful first, while that raises the
// list's cost by less than a share. It keeps one at least, and does not change all.
func Prune[C any](all []C, share float64, cost func(listed []C) float64) []C {
	without := make([]C, 0, len(all))
	for len(all) > 1 {
		least, limit := -1, cost(all)*(1+share)
		for i := range all {
			if c := cost(append(append(without, all[:i]...), all[i+1:]...)); c < limit {
				least, limit = i, c
			}
		}
		if least < 0 {
			break
		}
		all = slices.Concat(all[:least], all[least+1:])
	}
	return all
}
