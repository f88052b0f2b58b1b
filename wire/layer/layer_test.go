package layer

import (
	"bytes"
	"slices"
	"testing"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"

	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/wire"
)

func TestFrameDecodesDownToTheMeshLayer(t *testing.T) {
	sealer, _ := wire.NewSealer("test", nil)
	frame := sealer.Seal(nil, wire.Header{Receiver: mesh.Broadcast, Sender: 7, Iface: 1, Rate: mesh.Rate12, Tally: 9, Boot: 5, Counter: 1234}, []byte("body"))
	const fcs = "\x00\x00\x00\x00" // gopacket's Dot11 expects one.
	decoded := func(frame []byte) (*Mesh, bool) {
		m, ok := gopacket.NewPacket([]byte(string(frame)+fcs), layers.LayerTypeDot11, gopacket.Default).Layer(Type).(*Mesh)
		return m, ok
	}
	m, ok := decoded(append(frame, "trailer"...))
	if !ok || m.Iface != 1 || m.Rate != mesh.Rate12 || m.Tally != 9 || m.Boot != 5 || m.Counter != 1234 || len(m.Payload) != len("body")+tagSize {
		t.Fatalf("got %+v", m)
	}
	for n := range len(frame) {
		if _, ok := decoded(frame[:n]); ok {
			t.Errorf("a frame cut to %d bytes decoded", n)
		}
	}
}

func FuzzDecode(f *testing.F) {
	sealer, _ := wire.NewSealer("test", nil)
	f.Add(sealer.Seal(nil, wire.Header{Receiver: mesh.Broadcast, Sender: 7, Rate: mesh.Rate6}, []byte("body"))[len(outer):])
	f.Fuzz(func(t *testing.T, data []byte) {
		var m Mesh
		if m.DecodeFromBytes(data, gopacket.NilDecodeFeedback) != nil {
			return
		}
		if len(m.Payload) < tagSize || !bytes.HasPrefix(data, slices.Concat(m.Contents, m.Payload)) {
			t.Errorf("read as %x and %x", m.Contents, m.Payload)
		}
	})
}
