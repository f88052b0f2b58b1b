package singlepath

import (
	"encoding/binary"

	"github.com/soarmesh/soarmesh/forwarder/internal/hop"
	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/wire"
)

// A protocol's messages start with a kind. Those below FirstKind are the Sender's.
const (
	kindMessage = 0
	kindAck     = 1
	// FirstKind is the lowest kind that is free for the protocol's own messages.
	FirstKind = 2
)

const (
	// A message names this many of its next hops, so that a detour is kept to.
	maxRoute = 6
	maxHops  = 64
	// Overhead is the most that a message adds to its payload.
	Overhead = 14 + 2*maxRoute
	ackSize  = 6
)

// key identifies one hop of one message.
type key struct {
	id       uint32
	hopsLeft uint8
}

type route struct {
	tags [maxRoute]mesh.Tag
	n    uint8
}

func (r route) rest() (rest route) {
	rest.n = uint8(copy(rest.tags[:], r.tags[1:r.n]))
	return rest
}

// header is all of a message but its payload.
type header struct {
	key
	to mesh.NodeID
	// packetAt is where a host's packet starts in the payload, or zero for none.
	packetAt uint8
	route    route
}

func (l key) append(b []byte, kind uint8) []byte {
	return append(binary.BigEndian.AppendUint32(append(b, kind), l.id), l.hopsLeft)
}

func (l *header) size() int { return Overhead - 2*(maxRoute-int(l.route.n)) }

func (l *header) append(b []byte) []byte {
	b = append(wire.AppendID(l.key.append(b, kindMessage), l.to), l.packetAt)
	return hop.AppendTags(b, l.route.tags[:l.route.n])
}

func parseKey(r *wire.Reader) key { return key{r.Uint32(), r.Uint8()} }

func parseMessage(r *wire.Reader) (l header, payload []byte, err error) {
	l = header{key: parseKey(r), to: r.ID(), packetAt: r.Uint8(), route: route{n: r.Uint8()}}
	if l.route.n == 0 || l.route.n > maxRoute || l.hopsLeft > maxHops {
		return l, nil, wire.ErrMalformed
	}
	for i := range l.route.n {
		l.route.tags[i] = mesh.Tag(r.Uint16())
	}
	if payload = r.Bytes(r.Len()); int(l.packetAt) >= len(payload) {
		return l, nil, wire.ErrMalformed
	}
	return l, payload, r.Err()
}
