package radiotap

import (
	"encoding/binary"
	"fmt"

	"github.com/soarmesh/soarmesh/mesh"
)

// MaxTransmitHeader is the size of the longest header from TransmitHeader.
const MaxTransmitHeader = 13

const (
	// txFlags asks for no ACK, the frame's own sequence number, and no reordering.
	txFlags = 0x08 | 0x10 | 0x20
	// mcsKnown gives the bandwidth and guard interval too, as 20 MHz and long.
	mcsKnown = 0x01 | mcsIndexKnown | 0x04
)

// TransmitHeader returns the header that has a frame sent once, in order, at a
// rate. It has no Flags field, since the FCS flag would cut the frame short.
//
// A test holds these bytes equal to gopacket's for every rate. Linking gopacket's
// layers for them would take soard past its size limit.
func TransmitHeader(rate mesh.Rate) ([]byte, error) {
	if !rate.Valid() || rate == mesh.Wired {
		return nil, fmt.Errorf("a radio cannot send at rate %v", rate)
	}
	if index, ok := rate.MCS(); ok {
		return header(1<<fieldTxFlags|1<<fieldMCS, txFlags, 0, mcsKnown, 0, index), nil
	}
	return header(1<<fieldRate|1<<fieldTxFlags, byte(rate), 0, txFlags, 0), nil
}

// Bare returns a header with no fields, to show a cable's frame in a capture.
func Bare() []byte { return header(0) }

func header(present uint32, fields ...byte) []byte {
	return append(binary.LittleEndian.AppendUint32([]byte{0, 0, byte(fixedSize + len(fields)), 0}, present), fields...)
}
