package prior

import (
	"encoding/binary"

	"github.com/soarmesh/soarmesh/forwarder/internal/perpacket"
	"github.com/soarmesh/soarmesh/internal/flow"
	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/wire"
)

// A message's first byte. Other kinds are skipped, and so is whatever follows the
// known fields of an ACK or a request.
const (
	kindData    = 1
	kindAck     = 2
	kindRequest = 3
)

const (
	ackSize     = 10
	requestSize = 19
)

// data is one transmission of a packet. With no payload it is a reply.
type data struct {
	perpacket.Header
	hopsLeft uint8
	// toSource is the way that the packet has come, and toDestination is the sender's.
	toSource, toDestination distance
	// forwarder is the prioritised one, under Rules that have one.
	forwarder mesh.Tag
	payload   perpacket.Payload
}

// appendHeader appends all but the payload.
func (d *data) appendHeader(b []byte) []byte {
	b = append(d.Append(append(b, kindData)), d.hopsLeft, byte(d.toSource), byte(d.toDestination))
	return binary.BigEndian.AppendUint16(b, uint16(d.forwarder))
}

func (d *data) parse(r *wire.Reader) error {
	*d = data{perpacket.ReadHeader(r), r.Uint8(), distance(r.Uint8()), distance(r.Uint8()), mesh.Tag(r.Uint16()), nil}
	d.payload = r.Bytes(r.Len())
	if !perpacket.ValidPath(d.Source, d.Destination, d.hopsLeft) || d.toDestination == 0 || !d.payload.Valid() {
		return wire.ErrMalformed
	}
	return r.Err()
}

// ack says that a packet has come within a distance of its destination.
type ack struct {
	flow.Key
	within distance
}

func (a *ack) append(b []byte) []byte { return append(a.Append(append(b, kindAck)), byte(a.within)) }

func (a *ack) parse(r *wire.Reader) error {
	*a = ack{flow.ReadKey(r), distance(r.Uint8())}
	return r.Err()
}

// request is flooded by a source that looks for a destination.
type request struct {
	// number is drawn at random for each flood.
	number              uint32
	source, destination mesh.NodeID
	hopsLeft            uint8
	toSource            distance
}

func (q *request) append(b []byte) []byte {
	b = binary.BigEndian.AppendUint32(append(b, kindRequest), q.number)
	return append(wire.AppendID(wire.AppendID(b, q.source), q.destination), q.hopsLeft, byte(q.toSource))
}

func (q *request) parse(r *wire.Reader) error {
	*q = request{r.Uint32(), r.ID(), r.ID(), r.Uint8(), distance(r.Uint8())}
	if !perpacket.ValidPath(q.source, q.destination, q.hopsLeft) {
		return wire.ErrMalformed
	}
	return r.Err()
}
