package linkstate

import (
	"cmp"
	"encoding/binary"
	"hash/crc32"
	"math"

	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/wire"
)

const (
	// An advertisement has up to maxParts records, each of which fits a frame.
	maxParts      = 4
	maxRecordSize = 1200
	// Past this many bytes of tombstones a record forgets its history.
	maxTombstones = 240
)

// sequence numbers the states of a record, from 1.
type sequence uint32

// revision names one state of a record. The checksum tells apart two states
// that two boots gave one number. The zero revision is no record.
type revision struct {
	seq sequence
	sum uint32
}

func (a revision) compare(b revision) int {
	return cmp.Or(cmp.Compare(a.seq, b.seq), cmp.Compare(a.sum, b.sum))
}

// recordKey is a node's identity above the number of a part.
type recordKey uint64

func keyOf(id mesh.NodeID, part int) recordKey { return recordKey(id)<<8 | recordKey(part) }
func (k recordKey) node() mesh.NodeID          { return mesh.NodeID(k >> 8) }
func (k recordKey) part() int                  { return int(k & 0xff) }

// heading says which state of which record is meant.
type heading struct {
	key recordKey
	revision
}

const maxHeadingSize = 6 + 1 + binary.MaxVarintLen32 + 4

func (h heading) append(b []byte) []byte {
	b = append(wire.AppendID(b, h.key.node()), byte(h.key.part()))
	return binary.BigEndian.AppendUint32(binary.AppendUvarint(b, uint64(h.seq)), h.sum)
}

func readHeading(r *wire.Reader) (h heading, ok bool) {
	id, part := r.ID(), int(r.Uint8())
	h.key = keyOf(id, part)
	h.seq, ok = readSequence(r)
	h.sum = r.Uint32()
	return h, ok && r.Err() == nil && endpoint{id: id}.valid() && part < maxParts
}

func readSequence(r *wire.Reader) (sequence, bool) {
	var v uint64
	for i := range binary.MaxVarintLen32 {
		b := r.Uint8()
		if v |= uint64(b&0x7f) << (7 * i); b < 0x80 {
			return sequence(v), v <= math.MaxUint32
		}
	}
	return 0, false
}

// record is one part of one node's advertisement, with enough history to bring
// an older copy up to date by sending only what changed.
type record struct {
	heading
	fields fieldList
	// changed holds, for each field, a number no lower than that of its last change.
	changed []sequence
	// floor is the oldest state from which the history is complete.
	floor sequence
}

// patched returns the record after the changes, or false if it would be too
// large. With whole, the changes replace it.
func (r *record) patched(seq sequence, changes fieldList, whole bool) (record, bool) {
	old, history := r.fields, r.changed
	next := record{heading: heading{r.key, revision{seq: seq}}, floor: r.floor}
	if whole {
		old, next.floor = nil, seq
	}
	count, live, dead := 0, 0, 0
	for was, is := range align(old, changes) {
		if is == nil {
			is = was
		}
		if count++; is.live() {
			live += len(is)
		} else {
			dead += len(is)
		}
	}
	if live > maxRecordSize {
		return record{}, false
	}
	if dead > maxTombstones {
		dead, next.floor = 0, seq
	}
	next.fields, next.changed = make(fieldList, 0, live+dead), make([]sequence, 0, count)
	for was, is := range align(old, changes) {
		at := seq
		if is == nil {
			is, at = was, history[0]
		}
		if was != nil {
			history = history[1:]
		}
		if is.live() {
			next.sum = crc32.Update(next.sum, crc32.IEEETable, is)
		} else if dead == 0 {
			continue
		}
		next.fields, next.changed = append(next.fields, is...), append(next.changed, at)
	}
	return next, true
}

// update carries a record's changes since base, or all of it if base is zero.
type update struct {
	heading
	// repair marks an answer to one neighbour, which the others may well hold.
	repair  bool
	base    sequence
	changes fieldList
}

const flagRepair = 0x01

// appendUpdate appends the shortest update that serves a holder of base or later.
func (r *record) appendUpdate(b []byte, base sequence, repair bool) []byte {
	whole, delta, i := 0, 0, 0
	for f := range r.fields.all() {
		if f.live() {
			whole += len(f)
		}
		if r.changed[i] > base {
			delta += len(f)
		}
		i++
	}
	if base < r.floor || base >= r.seq || delta > whole {
		base = 0
	}
	var flags byte
	if repair {
		flags = flagRepair
	}
	b = binary.AppendUvarint(append(r.append(b), flags), uint64(base))
	i = 0
	for f := range r.fields.all() {
		if r.changed[i] > base && (base != 0 || f.live()) {
			b = append(b, f...)
		}
		i++
	}
	return b
}

func parseUpdate(message []byte) (update, error) {
	r := wire.NewReader(message)
	h, headed := readHeading(&r)
	flags := r.Uint8()
	base, based := readSequence(&r)
	u := update{heading: h, repair: flags&flagRepair != 0, base: base, changes: r.Bytes(r.Len())}
	if !headed || !based || r.Err() != nil || base >= h.seq || !u.changes.wellFormed() {
		return update{}, wire.ErrMalformed
	}
	return u, nil
}
