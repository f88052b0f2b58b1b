package soar

import (
	"encoding/binary"
	"math"
	"time"

	"github.com/soarmesh/soarmesh/forwarder"
	"github.com/soarmesh/soarmesh/forwarder/internal/hop"
	"github.com/soarmesh/soarmesh/forwarder/internal/selector"
	"github.com/soarmesh/soarmesh/internal/flow"
	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/wire"
)

type (
	seq = flow.Seq
	// rank orders nodes by their cost to a flow's destination, whose own is zero.
	rank uint32
)

const (
	unranked rank = math.MaxUint32
	maxSeq   seq  = 1 << 31

	maxCandidates  = 6
	maxBitmap      = ledgerSize / 8
	packetOverhead = 3
	ackSize        = 16

	claimSize = 4
	claimUnit = 50 * time.Microsecond
	maxClaim  = 500 * time.Millisecond
)

type flags uint8

const (
	hasData flags = 1 << iota
	hasReport
	// hasOwnRank is set when the packets' rank is not the ACK's.
	hasOwnRank
	isPrompt
)

// grant says for how much longer a node has the floor or, if denied, must wait for it.
type grant struct {
	holder mesh.Tag
	left   time.Duration
	denied bool
}

const deniedBit = 1 << 15

func (g grant) append(b []byte) []byte {
	left := uint16(min(g.left, maxClaim) / claimUnit)
	if g.denied {
		left |= deniedBit
	}
	return binary.BigEndian.AppendUint16(binary.BigEndian.AppendUint16(b, uint16(g.holder)), left)
}

func readGrant(r *wire.Reader) grant {
	holder, left := mesh.Tag(r.Uint16()), r.Uint16()
	return grant{holder, min(time.Duration(left&^deniedBit)*claimUnit, maxClaim), left&deniedBit != 0}
}

// message is all that one node says of one flow: always an ACK, and perhaps an
// end-to-end ACK (a report) and packets. docs/wire.md gives the layout.
type message struct {
	flags flags
	flow  flow.ID

	// The ACK covers every packet before base+run, and those after it whose bit is
	// set. Each is held by, or has passed, a node of this rank or a better one.
	rank   rank
	base   seq
	ahead  uint8
	run    uint8
	bitmap []byte

	source, destination mesh.NodeID

	reportTo mesh.Tag
	total    uint32

	// A message without packets may speak of a turn.
	grant

	dataRank rank
	boot     forwarder.BootTag
	selector selector.ID
	list     hop.List
	// more is how long the sender means to go on, in quarters of a full frame.
	more    uint8
	packets []byte
}

func (m *message) has(f flags) bool { return m.flags&f != 0 }

func (m *message) covers(s seq) bool {
	start := m.base + seq(m.run)
	if s < start {
		return true
	}
	i := s - start
	return i/8 < seq(len(m.bitmap)) && m.bitmap[i/8]&(1<<(i%8)) != 0
}

// end returns the first packet after all that the ACK can cover.
func (m *message) end() seq { return m.base + min(seq(m.run)+8*seq(len(m.bitmap)), ledgerSize) }

// append writes all but the packets.
func (m *message) append(b []byte) []byte {
	be := binary.BigEndian
	b = be.AppendUint32(append(b, byte(m.flags)), uint32(m.flow))
	b = be.AppendUint32(be.AppendUint32(b, uint32(m.rank)), uint32(m.base))
	b = append(append(b, m.ahead, m.run, byte(len(m.bitmap))), m.bitmap...)
	if m.has(hasData | hasReport) {
		b = wire.AppendID(wire.AppendID(b, m.source), m.destination)
	}
	if m.has(hasReport) {
		b = be.AppendUint32(be.AppendUint16(b, uint16(m.reportTo)), m.total)
	}
	if m.has(hasOwnRank) {
		b = be.AppendUint32(b, uint32(m.dataRank))
	}
	if m.has(hasData) {
		b = m.list.Append(append(be.AppendUint16(b, uint16(m.boot)), byte(m.selector)))
		b = append(b, m.more)
	} else if m.left > 0 {
		b = m.grant.append(b)
	}
	return b
}

// appendPacket adds one packet. An empty one stands for a packet given up.
func appendPacket(b []byte, offset seq, packet []byte) []byte {
	return append(binary.BigEndian.AppendUint16(append(b, byte(offset)), uint16(len(packet))), packet...)
}

// nextPacket takes the first packet from a parsed message's packets.
func (m *message) nextPacket(r *wire.Reader) (seq, []byte) {
	s := m.base + seq(r.Uint8())
	return s, r.Bytes(int(r.Uint16()))
}

// parse checks the whole message before anything acts on it.
func (m *message) parse(b []byte) error {
	r := wire.NewReader(b)
	*m = message{
		flags: flags(r.Uint8()), flow: flow.ID(r.Uint32()),
		rank: rank(r.Uint32()), base: seq(r.Uint32()), ahead: r.Uint8(), run: r.Uint8(),
	}
	m.bitmap, m.dataRank = r.Bytes(int(r.Uint8())), m.rank
	if len(m.bitmap) > maxBitmap || m.base > maxSeq {
		return wire.ErrMalformed
	}
	if m.has(hasData | hasReport) {
		if m.source, m.destination = r.ID(), r.ID(); m.source == m.destination {
			return wire.ErrMalformed
		}
	}
	if m.has(hasReport) {
		m.reportTo, m.total = mesh.Tag(r.Uint16()), r.Uint32()
	}
	if m.has(hasOwnRank) {
		m.dataRank = rank(r.Uint32())
	}
	if !m.has(hasData) {
		if r.Len() >= claimSize {
			m.grant = readGrant(&r)
		}
		return r.Err()
	}
	m.boot, m.selector = forwarder.BootTag(r.Uint16()), selector.FromWire(r.Uint8())
	var err error
	if m.list, err = hop.ReadList(&r, maxCandidates); err != nil || m.list.Len() == 0 {
		return wire.ErrMalformed
	}
	m.more = r.Uint8()
	m.packets = b[len(b)-r.Len():]
	for first := true; first || r.Len() > 0; first = false {
		// Its delivery would move the base past what an ACK may say.
		if s, _ := m.nextPacket(&r); s >= maxSeq {
			return wire.ErrMalformed
		}
	}
	return r.Err()
}
