package slotted

import (
	"encoding/binary"
	"math"
	"time"

	"github.com/soarmesh/soarmesh/forwarder/internal/hop"
	"github.com/soarmesh/soarmesh/forwarder/internal/perpacket"
	"github.com/soarmesh/soarmesh/forwarder/internal/selector"
	"github.com/soarmesh/soarmesh/internal/flow"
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

// data is one transmission of a packet, and the schedule of its ACKs.
type data struct {
	perpacket.Header
	selector      selector.ID
	hopsLeft, try uint8
	// slot is each candidate's time, and ackWait how late the sender has seen ACKs come.
	slot, ackWait time.Duration
	// candidates has the highest priority first.
	candidates hop.List
	payload    perpacket.Payload
}

func (d *data) slots() time.Duration { return time.Duration(d.candidates.Len()) * d.slot }

// appendHeader appends all but the payload.
func (d *data) appendHeader(b []byte) []byte {
	b = append(d.Append(append(b, kindData)), byte(d.selector), d.hopsLeft, d.try)
	return d.candidates.Append(appendTime(appendTime(b, d.slot), d.ackWait))
}

func (d *data) parse(r *wire.Reader) (err error) {
	*d = data{
		Header: perpacket.ReadHeader(r), selector: selector.FromWire(r.Uint8()), hopsLeft: r.Uint8(), try: r.Uint8(),
		slot: readTime(r), ackWait: readTime(r),
	}
	if d.candidates, err = hop.ReadList(r, maxCandidates); err != nil {
		return err
	}
	d.payload = r.Bytes(r.Len())
	if !perpacket.ValidPath(d.Source, d.Destination, d.hopsLeft) || d.slot > maxSlot || d.ackWait > maxAckWait ||
		d.candidates.Len() == 0 || len(d.payload) == 0 || !d.payload.Valid() {
		return wire.ErrMalformed
	}
	return r.Err()
}

// ack answers one transmission.
type ack struct {
	flow.Key
	// to sent the data, and best is the best candidate known to have it.
	to, best mesh.Tag
	try      uint8
	// backlog is how many of the flow's packets the ACK's sender holds.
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
	*a = ack{flow.ReadKey(r), mesh.Tag(r.Uint16()), mesh.Tag(r.Uint16()), r.Uint8(), r.Uint8(), readTime(r)}
	if a.left > maxCandidates*maxSlot || a.backlog > perpacket.MaxHeld {
		return wire.ErrMalformed
	}
	return r.Err()
}

func appendTag(b []byte, tag mesh.Tag) []byte { return binary.BigEndian.AppendUint16(b, uint16(tag)) }

func appendTime(b []byte, d time.Duration) []byte {
	return binary.BigEndian.AppendUint16(b, uint16(min(d/tick, math.MaxUint16)))
}

func readTime(r *wire.Reader) time.Duration { return time.Duration(r.Uint16()) * tick }
