package cable

import (
	"bytes"
	"testing"

	"pgregory.net/rapid"

	"github.com/soarmesh/soarmesh/daemon/internal/links"
	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/wire"
)

func pieces(c *cable, s links.Socket, frame []byte) (packets [][]byte) {
	for offset := 0; offset < len(frame); {
		var packet []byte
		packet, offset = c.appendPiece(nil, s, mesh.Broadcast, frame, offset)
		// Ethernet pads short packets.
		packets = append(packets, append(packet, make([]byte, max(0, 60-len(packet)))...))
	}
	return packets
}

func TestInterleavedSendersCrossACableOfAnyMTU(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		mtu, size := rapid.IntRange(minMTU, 9000).Draw(t, "mtu"), rapid.IntRange(1, wire.MaxFrame).Draw(t, "size")
		frames := [][]byte{bytes.Repeat([]byte{1, 2, 3}, size)[:size], bytes.Repeat([]byte{4, 5, 6}, size)[:size]}
		packets := [][][]byte{pieces(new(cable), links.Socket{Address: 1, MTU: mtu}, frames[0]), pieces(new(cable), links.Socket{Address: 2, MTU: mtu}, frames[1])}
		var receiver cable
		for i := range packets[0] {
			for sender := range packets {
				got, ok := receiver.join(1, packets[sender][i])
				if last := i == len(packets[0])-1; !ok || len(packets[sender][i]) > links.EthernetHeader+mtu || last != bytes.Equal(got, frames[sender]) {
					t.Fatalf("piece %d of sender %d gave %d bytes, %v", i, sender, len(got), ok)
				}
			}
		}
	})
}

func TestPiecesThatDoNotBelongTogetherGiveNoFrame(t *testing.T) {
	sender, socket, frame := new(cable), links.Socket{Address: 1, MTU: 1500}, make([]byte, 1560)
	first, second := pieces(sender, socket, frame), pieces(sender, socket, frame)
	var receiver cable
	receiver.join(1, first[0])
	if got, _ := receiver.join(1, second[1]); got != nil {
		t.Error("two frames were joined")
	}
	if got, _ := receiver.join(mesh.Time(2*assemblyTimeout), first[1]); got != nil {
		t.Error("an expired piece was used")
	}
}

func FuzzAccept(f *testing.F) {
	packets := pieces(new(cable), links.Socket{Address: 1, MTU: minMTU}, make([]byte, 700))
	f.Add(packets[0], packets[1])
	wired := links.NewPort(0, 1, new(cable))
	f.Fuzz(func(t *testing.T, a, b []byte) {
		for _, packet := range [][]byte{a, b} {
			if frame, _, _ := wired.Accept(1, packet); len(frame) > wire.MaxFrame {
				t.Fatalf("a frame of %d bytes", len(frame))
			}
		}
	})
}
