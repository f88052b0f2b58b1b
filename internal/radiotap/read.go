// Package radiotap reads the header that a monitor interface puts before each
// frame, and builds the one that injection needs.
package radiotap

import (
	"encoding/binary"
	"errors"

	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/wire"
)

// ErrMalformed means that a header contradicts itself or its packet's size.
var ErrMalformed = errors.New("malformed radiotap header")

// Presence bits.
const (
	fieldFlags   = 1
	fieldRate    = 2
	fieldSignal  = 5
	fieldTxFlags = 15
	fieldMCS     = 19
	moreWords    = 1 << 31
)

const (
	fixedSize = 8
	fcsSize   = 4

	flagFCS    = 0x10
	flagBadFCS = 0x40

	mcsWidthKnown = 0x01
	mcsIndexKnown = 0x02
	mcsWidthMask  = 0x03
	maxMCS        = 31
)

// layout gives the alignment and size of each field up to the last one read.
var layout = [fieldMCS + 1]struct{ align, size int }{
	{8, 8}, {1, 1}, {1, 1}, {2, 4}, {2, 2}, {1, 1}, {1, 1}, {2, 2}, {2, 2}, {2, 2},
	{1, 1}, {1, 1}, {1, 1}, {1, 1}, {2, 2}, {2, 2}, {1, 1}, {1, 1}, {4, 8}, {1, 3},
}

// Packet is what a monitor interface reports of one frame.
type Packet struct {
	// Frame is the 802.11 frame. An FCS that the driver flags is cut off.
	Frame []byte
	// Rate is zero if the driver gives none, or one that package mesh lacks.
	Rate   mesh.Rate
	Signal wire.Signal
	// Echo marks the status of a frame that this radio sent.
	Echo   bool
	BadFCS bool
}

// Parse reads a packet without copying it. Only the first presence word
// matters: later ones describe single antennas or belong to vendors, and their
// fields come after its own.
func Parse(b []byte) (Packet, error) {
	if len(b) < fixedSize || b[0] != 0 {
		return Packet{}, ErrMalformed
	}
	size := int(binary.LittleEndian.Uint16(b[2:]))
	if size < fixedSize || size > len(b) {
		return Packet{}, ErrMalformed
	}
	present, at := binary.LittleEndian.Uint32(b[4:]), fixedSize
	for word := present; word&moreWords != 0; at += 4 {
		if at+4 > size {
			return Packet{}, ErrMalformed
		}
		word = binary.LittleEndian.Uint32(b[at:])
	}
	p := Packet{Frame: b[size:], Echo: present&(1<<fieldTxFlags) != 0}
	for field := range layout {
		if present&(1<<field) == 0 {
			continue
		}
		l := layout[field]
		at = (at + l.align - 1) &^ (l.align - 1)
		if at+l.size > size || !p.read(field, b[at:at+l.size]) {
			return Packet{}, ErrMalformed
		}
		at += l.size
	}
	return p, nil
}

func (p *Packet) read(field int, value []byte) bool {
	switch field {
	case fieldFlags:
		p.BadFCS = value[0]&flagBadFCS != 0
		if value[0]&flagFCS != 0 {
			if len(p.Frame) < fcsSize {
				return false
			}
			p.Frame = p.Frame[:len(p.Frame)-fcsSize]
		}
	case fieldRate:
		if r := mesh.Rate(value[0]); r <= mesh.Rate54 && r.Valid() {
			p.Rate = r
		}
	case fieldSignal:
		p.Signal = wire.Signal(value[0])
	case fieldMCS:
		if value[0]&mcsIndexKnown != 0 && value[2] <= maxMCS {
			p.Rate = mesh.MCS(value[2])
			if value[0]&mcsWidthKnown != 0 && value[1]&mcsWidthMask == byte(bandwidth40) {
				p.Rate = p.Rate.Widened()
			}
		}
	}
	return true
}
