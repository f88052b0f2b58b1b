package slotted

import (
	"encoding/binary"
	"math"
	"slices"
	"time"

	"github.com/soarmesh/soarmesh/forwarder/internal/selector"
	"github.com/soarmesh/soarmesh/forwarder/internal/stream"
	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/wire"
)

// A message's first byte. Other kinds are skipped.
const (
	kindData = 1
	kindAck  = 2
)

const (
	maxCandidates = 8
	ackSize       = 17
	// Times are sent in units of tick, so none is over 0.66 s.
	tick = 10 * time.Microsecond
)

// list holds candidates, the highest priority first.
type list struct {
	tags [maxCandidates]mesh.Tag
	n    int
}

// position returns -1 for a node that is not listed.
func (l *list) position(tag mesh.Tag) int { return slices.Index(l.tags[:l.n], tag) }

func (l *list) has(tag mesh.Tag) bool { return l.position(tag) >= 0 }

func (l *list) add(tag mesh.Tag) {
	l.tags[l.n] = tag
	l.n++
}

// data is one transmission of a parcel, and the schedule of its ACKs.
type data struct {
	stream.Header
	selector      selector.ID
	hopsLeft, try uint8
	// slot is each candidate's time, and patience how late the sender has seen ACKs come.
	slot, patience time.Duration
	candidates     list
	payload        stream.Payload
}

func (d *data) slots() time.Duration { return time.Duration(d.candidates.n) * d.slot }

// appendHeader appends all but the payload.
func (d *data) appendHeader(b []byte) []byte {
	b = append(d.Append(append(b, kindData)), byte(d.selector), d.hopsLeft, d.try)
	b = append(appendTime(appendTime(b, d.slot), d.patience), byte(d.candidates.n))
	for _, tag := range d.candidates.tags[:d.candidates.n] {
		b = appendTag(b, tag)
	}
	return b
}

func (d *data) parse(r *wire.Reader) error {
	*d = data{
		Header: stream.ReadHeader(r), selector: selector.FromWire(r.Uint8()), hopsLeft: r.Uint8(), try: r.Uint8(),
		slot: readTime(r), patience: readTime(r),
	}
	for range r.Uint8() {
		tag := mesh.Tag(r.Uint16())
		if d.candidates.n == maxCandidates || d.candidates.has(tag) {
			return wire.ErrMalformed
		}
		d.candidates.add(tag)
	}
	d.payload = r.Bytes(r.Len())
	if !d.Possible() || d.hopsLeft == 0 || d.hopsLeft > stream.MaxHops || d.slot > maxSlot || d.patience > maxPatience ||
		d.candidates.n == 0 || len(d.payload) == 0 || !d.payload.Sound() {
		return wire.ErrMalformed
	}
	return r.Err()
}

// ack answers one transmission.
type ack struct {
	stream.Nonce
	// to sent the data, and best is the best candidate known to have it.
	to, best mesh.Tag
	try      uint8
	// backlog is how many of the stream's parcels the ACK's sender holds.
	backlog uint8
	// left is the time of the slots after this one.
	left time.Duration
}

func (a *ack) append(b []byte) []byte {
	b = appendTag(appendTag(a.Append(append(b, kindAck)), a.to), a.best)
	return appendTime(append(b, a.try, a.backlog), a.left)
}

// parse ignores what follows the fields that it knows.
func (a *ack) parse(r *wire.Reader) error {
	*a = ack{stream.ReadNonce(r), mesh.Tag(r.Uint16()), mesh.Tag(r.Uint16()), r.Uint8(), r.Uint8(), readTime(r)}
	if a.left > maxCandidates*maxSlot || a.backlog > stream.MaxHeld {
		return wire.ErrMalformed
	}
	return r.Err()
}

func appendTag(b []byte, tag mesh.Tag) []byte { return binary.BigEndian.AppendUint16(b, uint16(tag)) }

func appendTime(b []byte, d time.Duration) []byte {
	return binary.BigEndian.AppendUint16(b, uint16(min(d/tick, math.MaxUint16)))
}

func readTime(r *wire.Reader) time.Duration { return time.Duration(r.Uint16()) * tick }
