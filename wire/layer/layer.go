// Package layer makes the mesh's frames a gopacket layer. Once it is imported,
// a capture decodes as RadioTap, Dot11, Dot11Data, LLC, SNAP and then Mesh.
// It stands apart from package wire so that the node need not link gopacket.
package layer

import (
	"errors"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"

	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/wire"
)

// Type is the layer's type.
var Type = gopacket.RegisterLayerType(wire.EtherType, gopacket.LayerTypeMetadata{Name: "Soarmesh", Decoder: gopacket.DecodeFunc(decode)})

func init() {
	layers.EthernetTypeMetadata[wire.EtherType] = layers.EnumMetadata{DecodeWith: Type, Name: "Soarmesh", LayerType: Type}
}

// outer stands in for the 802.11, LLC and SNAP headers, which earlier layers have taken.
var outer = [32]byte{0: 0x08, 24: 0xaa, 0xaa, 0x03, 0, 0, 0, wire.EtherType >> 8, wire.EtherType & 0xff}

const tagSize = 16

// Mesh is the clear header that follows SNAP. Its payload is the sealed
// messages and their tag, without the bytes that a driver left after them.
type Mesh struct {
	layers.BaseLayer
	Iface   mesh.Iface
	Rate    mesh.Rate
	Tally   wire.Tally
	Boot    mesh.BootID
	Counter wire.Counter
}

// LayerType returns Type.
func (*Mesh) LayerType() gopacket.LayerType { return Type }

// CanDecode returns Type.
func (*Mesh) CanDecode() gopacket.LayerClass { return Type }

// NextLayerType says that the rest is opaque.
func (*Mesh) NextLayerType() gopacket.LayerType { return gopacket.LayerTypePayload }

// DecodeFromBytes reads the header with the daemon's own parser.
func (m *Mesh) DecodeFromBytes(data []byte, feedback gopacket.DecodeFeedback) error {
	h, size, err := wire.ParseHeader(append(outer[:len(outer):len(outer)], data...))
	if errors.Is(err, wire.ErrTruncated) {
		feedback.SetTruncated()
	}
	if err != nil {
		return err
	}
	const headerSize = wire.Overhead - tagSize - len(outer)
	*m = Mesh{layers.BaseLayer{Contents: data[:headerSize], Payload: data[headerSize : size-len(outer)]}, h.Iface, h.Rate, h.Tally, h.Boot, h.Counter}
	return nil
}

func decode(data []byte, p gopacket.PacketBuilder) error {
	m := new(Mesh)
	if err := m.DecodeFromBytes(data, p); err != nil {
		return err
	}
	p.AddLayer(m)
	return p.NextDecoder(m.NextLayerType())
}
