package wire

import (
	"crypto/sha256"
	"encoding/binary"
	"errors"

	"github.com/soarmesh/soarmesh/mesh"
)

// Version is the frame format that this package reads and writes.
const Version = 1

// EtherType marks the mesh's frames: IEEE 802's first local experimental type.
const EtherType = 0x88b5

// Offsets from the start of the 802.11 header.
const (
	receiverAt = 4
	senderAt   = 10
	bssidAt    = 16
	llcAt      = 24
	versionAt  = 32
	keyHintAt  = 33
	headerSize = 54
	tagSize    = 16
)

const (
	// Overhead is the size of a frame with no messages, without the FCS.
	Overhead = headerSize + tagSize
	// Headroom is how much longer than the MTU a frame may be.
	Headroom = 160
	// MaxFrame is the longest frame that 802.11 carries unaggregated.
	MaxFrame = 2304
)

var llcSNAP = [8]byte{0xaa, 0xaa, 0x03, 0, 0, 0, EtherType >> 8, EtherType & 0xff}

// Why a frame was refused.
var (
	ErrForeign   = errors.New("frame of another network")
	ErrTruncated = errors.New("truncated frame")
	ErrVersion   = errors.New("frame of an unknown version")
	ErrWrongKey  = errors.New("frame sealed with an unknown key")
	ErrCorrupt   = errors.New("corrupt frame")
	ErrMalformed = errors.New("malformed message")
)

// BSSID tells one mesh's frames from all other traffic.
type BSSID [6]byte

// MeshBSSID returns the BSSID of the mesh with this name.
func MeshBSSID(name string) BSSID {
	sum := sha256.Sum256([]byte("soarmesh bssid " + name))
	sum[0] = sum[0]&^0x01 | 0x02 // Individual and locally administered.
	return BSSID(sum[:6])
}

// Counter numbers the frames that one interface sends in one boot, in 48 bits.
type Counter uint64

// Tally is the wrapping sum of the weights of the frames that one interface has
// sent at one rate. A neighbour's share of it is the link's delivery.
type Tally uint16

// Header is the clear part of a frame. Sealing authenticates all of it.
type Header struct {
	// Receiver is mesh.Broadcast, or the one node that is to act on the frame.
	Receiver mesh.NodeID
	Sender   mesh.NodeID
	Iface    mesh.Iface
	// Rate is what the sender asked of its radio.
	Rate mesh.Rate
	// Uncounted is set on a frame that is in no tally. It holds only if CanUncount(Rate).
	Uncounted bool
	Tally     Tally
	Boot      mesh.BootID
	Counter   Counter
}

func (h *Header) append(b []byte, bssid BSSID, hint keyHint, bodySize int) []byte {
	b = append(b, 0x08, 0, 0, 0) // A data frame, to and from no distribution system.
	b = AppendID(b, h.Receiver)
	b = AppendID(b, h.Sender)
	b = append(b, bssid[:]...)
	b = binary.LittleEndian.AppendUint16(b, uint16(h.Counter)<<4)
	b = append(b, llcSNAP[:]...)
	b = append(b, Version, byte(hint), byte(h.Iface), h.rateByte())
	b = binary.BigEndian.AppendUint16(b, uint16(h.Tally))
	b = binary.BigEndian.AppendUint16(b, uint16(bodySize))
	b = binary.BigEndian.AppendUint64(b, uint64(h.Boot))
	return appendUint48(b, uint64(h.Counter))
}

// ParseHeader reads a frame's header without authenticating it, and returns the
// frame's true size: drivers leave bytes after it.
func ParseHeader(frame []byte) (h Header, size int, err error) {
	if len(frame) < llcAt {
		return h, 0, ErrTruncated
	}
	const layoutFlags = 0xc7 // To DS, From DS, More Fragments, Protected, Order.
	if frame[0] != 0x08 || frame[1]&layoutFlags != 0 {
		return h, 0, ErrForeign
	}
	if len(frame) <= versionAt {
		return h, 0, ErrTruncated
	}
	if [8]byte(frame[llcAt:]) != llcSNAP {
		return h, 0, ErrForeign
	}
	h.Receiver = mesh.IDFromMAC([6]byte(frame[receiverAt:]))
	h.Sender = mesh.IDFromMAC([6]byte(frame[senderAt:]))
	if frame[versionAt] != Version {
		return h, 0, ErrVersion
	}
	r := NewReader(frame[keyHintAt:])
	r.Uint8()
	h.Iface = mesh.Iface(r.Uint8())
	h.Rate, h.Uncounted = rateOf(r.Uint8())
	h.Tally = Tally(r.Uint16())
	size = Overhead + int(r.Uint16())
	h.Boot = mesh.BootID(r.Uint64())
	h.Counter = Counter(r.uint48())
	if size > MaxFrame {
		return h, 0, ErrCorrupt
	}
	if len(frame) < size {
		return h, 0, ErrTruncated
	}
	return h, size, nil
}
