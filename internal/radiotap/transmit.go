package radiotap

import (
	"fmt"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"

	"github.com/soarmesh/soarmesh/mesh"
)

// MaxTransmitHeader is the size of the longest header from TransmitHeader.
const MaxTransmitHeader = 13

// HT is a set of the options of 802.11n. Legacy rates have none, and ignore them.
type HT uint8

// The options.
const (
	// STBC sends one spatial stream from two antennas. Rates of more streams go without.
	STBC HT = 1 << iota
	LDPC
)

// The values that gopacket has no names for.
const (
	keepSequenceNumber layers.RadioTapTxFlags  = 0x10
	keepOrder          layers.RadioTapTxFlags  = 0x20
	bandwidth40        layers.RadioTapMCSFlags = 0x01
	oneSTBCStream      layers.RadioTapMCSFlags = 0x20
)

// TransmitHeader returns the header that has a frame sent once, in order, at a
// rate. It has no Flags field, since the FCS flag would cut the frame short.
// The kernel drops a frame that is wider than its channel. It allocates, so build each header once and keep it.
func TransmitHeader(rate mesh.Rate, options HT) ([]byte, error) {
	if !rate.Valid() || rate == mesh.Wired {
		return nil, fmt.Errorf("a radio cannot send at rate %v", rate)
	}
	values := layers.RadioTapNamespace{TxFlags: layers.RadioTapTxFlagsNoACK | keepSequenceNumber | keepOrder}
	if index, ok := rate.MCS(); ok {
		values.MCS = options.field(index, rate.Wide())
		return header(layers.RadioTapPresentTxFlags|layers.RadioTapPresentMCS, values)
	}
	values.Rate = layers.RadioTapRate(rate)
	return header(layers.RadioTapPresentTxFlags|layers.RadioTapPresentRate, values)
}

// field always gives the width and the long guard interval, which a driver might otherwise choose.
func (o HT) field(index uint8, wide bool) layers.RadioTapMCS {
	const oneStream = 8
	f := layers.RadioTapMCS{
		Known: layers.RadioTapMCSKnownMCSIndex | layers.RadioTapMCSKnownBandwidth | layers.RadioTapMCSKnownGuardInterval,
		MCS:   index,
	}
	if o&STBC != 0 && index < oneStream {
		f.Known, f.Flags = f.Known|layers.RadioTapMCSKnownSTBC, f.Flags|oneSTBCStream
	}
	if o&LDPC != 0 {
		f.Known, f.Flags = f.Known|layers.RadioTapMCSKnownFECType, f.Flags|layers.RadioTapMCSFlagsFECLDPC
	}
	if wide {
		f.Flags |= bandwidth40
	}
	return f
}

// Bare returns a header with no fields, to show a cable's frame in a capture.
func Bare() []byte {
	bare, _ := header(0, layers.RadioTapNamespace{}) // Only a header of over 64 KB fails.
	return bare
}

func header(present layers.RadioTapPresent, values layers.RadioTapNamespace) ([]byte, error) {
	layer := layers.RadioTap{Present: []layers.RadioTapPresent{present}, RadioTapValues: []layers.RadioTapNamespace{values}}
	buffer := gopacket.NewSerializeBuffer()
	err := layer.SerializeTo(buffer, gopacket.SerializeOptions{FixLengths: true})
	return buffer.Bytes(), err
}
