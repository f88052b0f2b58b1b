package linkstate

import (
	"encoding/binary"
	"iter"
	"math/bits"
	"slices"

	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/wire"
)

const (
	// Records fall into up to 1<<maxBucketBits buckets of about bucketRecords each.
	bucketRecords = 4
	maxBucketBits = 8
	maxBuckets    = 1 << maxBucketBits
)

func (k recordKey) bucket(bucketBits int) int { return int(mix(uint64(k)) >> (64 - bucketBits)) }

// bucketSet is some of 1<<bits buckets.
type bucketSet struct {
	bits   int
	bitmap [maxBuckets / 8]byte
}

func (s *bucketSet) add(bucket int)      { s.bitmap[bucket/8] |= 1 << (bucket % 8) }
func (s *bucketSet) has(bucket int) bool { return s.bitmap[bucket/8]&(1<<(bucket%8)) != 0 }
func (s *bucketSet) empty() bool         { return s.bitmap == [maxBuckets / 8]byte{} }
func (s *bucketSet) bytes() []byte       { return s.bitmap[:(1<<s.bits+7)/8] }

// records yields every record's heading, and whether it is current.
func (d *database) records() iter.Seq2[heading, bool] {
	return func(yield func(heading, bool) bool) {
		for _, a := range d.all {
			for i := range a.parts {
				if h := a.parts[i].heading; h.seq != 0 && !yield(h, a.current) {
					return
				}
			}
		}
	}
}

func (d *database) bucketBits() int {
	return min(bits.Len(uint((len(d.all)-1)/bucketRecords)), maxBucketBits)
}

func (d *database) bucketDigests(bucketBits int) (digests [maxBuckets]uint16) {
	for h, current := range d.records() {
		if current {
			digests[h.key.bucket(bucketBits)] ^= uint16(h.digest())
		}
	}
	return digests
}

func (d *database) appendDigests(b []byte) []byte {
	bucketBits := d.bucketBits()
	digests := d.bucketDigests(bucketBits)
	b = append(b, byte(bucketBits))
	for _, sum := range digests[:1<<bucketBits] {
		b = binary.BigEndian.AppendUint16(b, sum)
	}
	return b
}

func (p *repairer) receiveDigests(now mesh.Time, n *neighbor, message []byte) error {
	r := wire.NewReader(message)
	to, differing := r.ID(), bucketSet{bits: int(r.Uint8())}
	if r.Err() != nil || differing.bits > maxBucketBits || r.Len() < 2<<differing.bits {
		return wire.ErrMalformed
	}
	if to != p.self {
		return nil
	}
	if p.db.bucketBits() > differing.bits+1 {
		// The neighbour knows far less, so the summary is shorter coming from it.
		p.startStep(now, n, stepDigests)
		return nil
	}
	ours := p.db.bucketDigests(differing.bits)
	for bucket, sum := range ours[:1<<differing.bits] {
		if r.Uint16() != sum {
			differing.add(bucket)
		}
	}
	if !differing.empty() {
		n.repair.buckets = differing
		p.startStep(now, n, stepSummary)
	}
	return nil
}

// addSummary lists the records still requested from n, and all those in as many
// of the differing buckets as fit.
func (p *repairer) addSummary(n *neighbor, b *wire.Builder) {
	r := &n.repair
	r.requests = slices.DeleteFunc(r.requests, func(h heading) bool { return h.seq != 0 && p.db.find(h.key).seq > h.seq })
	covered := bucketSet{bits: r.buckets.bits}
	room := (b.Room()-6-1-len(covered.bytes()))/maxHeadingSize - len(r.requests)
	if !r.buckets.empty() {
		var counts [maxBuckets]int
		for h := range p.db.records() {
			counts[h.key.bucket(covered.bits)]++
		}
		total := 1 << covered.bits
		for i, start := 0, p.rand.IntN(total); i < total; i++ {
			if bucket := (start + i) % total; r.buckets.has(bucket) && counts[bucket] <= room {
				covered.add(bucket)
				room -= counts[bucket]
			}
		}
	}
	if covered.empty() && len(r.requests) == 0 {
		return
	}
	m := append(append(wire.AppendID(b.Scratch(), n.id), byte(covered.bits)), covered.bytes()...)
	for _, h := range r.requests {
		m = h.append(m)
	}
	if !covered.empty() {
		for h := range p.db.records() {
			if covered.has(h.key.bucket(covered.bits)) {
				m = h.append(m)
			}
		}
	}
	b.Add(typeSummary, wire.UseLinkState, m)
}

func (p *repairer) receiveSummary(now mesh.Time, n *neighbor, message []byte) error {
	r := wire.NewReader(message)
	to, covered := r.ID(), bucketSet{bits: int(r.Uint8())}
	if covered.bits > maxBucketBits {
		return wire.ErrMalformed
	}
	if copy(covered.bytes(), r.Bytes(len(covered.bytes()))); r.Err() != nil {
		return wire.ErrMalformed
	}
	if to != p.self {
		return nil
	}
	var listed []heading
	for r.Len() > 0 {
		h, ok := readHeading(&r)
		if !ok {
			return wire.ErrMalformed
		}
		listed = append(listed, h)
	}
	if n.repair.step == stepDigests {
		n.repair.step = stepNone
	}
	held := make(map[recordKey]bool, len(listed))
	for _, theirs := range listed {
		held[theirs.key] = true
		ours := p.db.find(theirs.key).heading
		switch order := theirs.compare(ours.revision); {
		case order < 0 && ours.seq != 0:
			p.flooder.offer(now, n, theirs.key, theirs.seq)
		case order > 0 && theirs.key.node() == p.self:
			p.origin.noticeOwn(now, theirs)
		case order > 0 && !covered.empty() && !p.db.full(theirs.key.node()):
			p.request(now, n, ours)
		}
	}
	if !covered.empty() {
		for h, current := range p.db.records() {
			if current && !held[h.key] && covered.has(h.key.bucket(covered.bits)) {
				p.flooder.offer(now, n, h.key, 0)
			}
		}
	}
	return nil
}
