package radiotap

import (
	"fmt"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"

	"github.com/soarmesh/soarmesh/mesh"
)

// MaxTransmitHeader is the size of the longest header from TransmitHeader.
const MaxTransmitHeader = 13

// The TX flags that gopacket has no names for.
const (
	keepSequenceNumber layers.RadioTapTxFlags = 0x10
	keepOrder          layers.RadioTapTxFlags = 0x20
)

// TransmitHeader returns the header that has a frame sent once, in order, at a
// rate. It has no Flags field, since the FCS flag would cut the frame short.
func TransmitHeader(rate mesh.Rate) ([]byte, error) {
	present := layers.RadioTapPresentTxFlags
	values := layers.RadioTapNamespace{TxFlags: layers.RadioTapTxFlagsNoACK | keepSequenceNumber | keepOrder}
	if index, ok := rate.MCS(); ok {
		present |= layers.RadioTapPresentMCS
		values.MCS = layers.RadioTapMCS{
			Known: layers.RadioTapMCSKnownMCSIndex | layers.RadioTapMCSKnownBandwidth | layers.RadioTapMCSKnownGuardInterval,
			MCS:   index,
		}
	} else {
		present |= layers.RadioTapPresentRate
		values.Rate = layers.RadioTapRate(rate)
	}
	header := layers.RadioTap{
		Present:        []layers.RadioTapPresent{present},
		RadioTapValues: []layers.RadioTapNamespace{values},
	}
	buffer := gopacket.NewSerializeBuffer()
	if err := header.SerializeTo(buffer, gopacket.SerializeOptions{FixLengths: true}); err != nil {
		return nil, fmt.Errorf("building the radiotap header for rate %v: %w", rate, err)
	}
	return buffer.Bytes(), nil
}

// Bare returns a header with no fields, to show a cable's frame in a capture.
func Bare() []byte { return []byte{0, 0, fixedSize, 0, 0, 0, 0, 0} }
