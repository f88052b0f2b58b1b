package cable

import (
	"encoding/binary"
	"time"

	"github.com/soarmesh/soarmesh/daemon/internal/links"
	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/wire"
)

// A sealed frame can be longer than a cable's MTU, so it travels in pieces.
// After the Ethernet header each has the mesh's BSSID, then three 16-bit
// fields: the frame's number, the piece's offset and the frame's size.
const (
	pieceHeader = 12

	maxAssemblies   = 16
	assemblyTimeout = 2 * time.Second // On the slowest modems a piece takes most of a second.
)

type assembly struct {
	source  mesh.NodeID
	number  uint16
	size    int
	started mesh.Time
	frame   []byte
}

// cable cuts frames into Ethernet packets and joins them again. Ethernet keeps
// one sender's packets in order, so each sender has one frame under way at most.
type cable struct {
	bssid      wire.BSSID
	number     uint16
	assemblies [maxAssemblies]assembly
}

// appendPiece appends the packet that holds frame from offset on, and returns
// the offset of the next.
func (c *cable) appendPiece(b []byte, s links.Socket, to mesh.NodeID, frame []byte, offset int) ([]byte, int) {
	if offset == 0 {
		c.number++
	}
	end := min(len(frame), offset+s.MTU-pieceHeader)
	b = wire.AppendID(wire.AppendID(b, to), s.Address)
	b = append(binary.BigEndian.AppendUint16(b, wire.EtherType), c.bssid[:]...)
	b = binary.BigEndian.AppendUint16(b, c.number)
	b = binary.BigEndian.AppendUint16(b, uint16(offset))
	b = binary.BigEndian.AppendUint16(b, uint16(len(frame)))
	return append(b, frame[offset:end]...), end
}

// join returns the frame that a packet completes, if any, and whether the
// packet made sense.
func (c *cable) join(now mesh.Time, packet []byte) (frame []byte, ok bool) {
	r := wire.NewReader(packet)
	r.ID()
	source := r.ID()
	r.Bytes(2 + len(c.bssid))
	number, offset, size := r.Uint16(), int(r.Uint16()), int(r.Uint16())
	if r.Err() != nil || offset >= size || size > wire.MaxFrame {
		return nil, false
	}
	piece := r.Bytes(min(r.Len(), size-offset)) // The rest is padding.
	if len(piece) == size {
		return piece, true
	}
	a := c.assembly(source)
	if offset == 0 {
		*a = assembly{source, number, size, now, a.frame[:0]}
	} else if a.source != source || a.number != number || a.size != size || len(a.frame) != offset || now.Sub(a.started) > assemblyTimeout {
		return nil, false
	}
	if a.frame = append(a.frame, piece...); len(a.frame) < size {
		return nil, true
	}
	return a.frame, true
}

// assembly returns the source's place, or else the one unused for longest.
func (c *cable) assembly(source mesh.NodeID) *assembly {
	oldest := &c.assemblies[0]
	for i := range c.assemblies {
		a := &c.assemblies[i]
		if a.source == source {
			return a
		}
		if a.started < oldest.started {
			oldest = a
		}
	}
	return oldest
}
