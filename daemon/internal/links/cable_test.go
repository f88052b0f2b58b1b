package links

import (
	"bytes"
	"testing"

	"pgregory.net/rapid"

	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/wire"
)

func pieces(c *cable, frame []byte) (packets [][]byte) {
	for offset := 0; offset < len(frame); {
		var packet []byte
		packet, offset = c.appendPiece(nil, frame, offset)
		// Ethernet pads short packets.
		packets = append(packets, append(packet, make([]byte, max(0, 60-len(packet)))...))
	}
	return packets
}

func TestInterleavedSendersCrossACableOfAnyMTU(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		mtu, size := rapid.IntRange(minCableMTU, 9000).Draw(t, "mtu"), rapid.IntRange(1, wire.MaxFrame).Draw(t, "size")
		frames := [][]byte{bytes.Repeat([]byte{1, 2, 3}, size)[:size], bytes.Repeat([]byte{4, 5, 6}, size)[:size]}
		packets := [][][]byte{pieces(&cable{address: 1, mtu: mtu}, frames[0]), pieces(&cable{address: 2, mtu: mtu}, frames[1])}
		var receiver cable
		for i := range packets[0] {
			for sender := range packets {
				got, ok := receiver.join(1, packets[sender][i])
				if last := i == len(packets[0])-1; !ok || len(packets[sender][i]) > ethernetHeader+mtu || last != bytes.Equal(got, frames[sender]) {
					t.Fatalf("piece %d of sender %d gave %d bytes, %v", i, sender, len(got), ok)
				}
			}
		}
	})
}

func TestPiecesThatDoNotBelongTogetherGiveNoFrame(t *testing.T) {
	sender, frame := &cable{address: 1, mtu: 1500}, make([]byte, 1560)
	first, second := pieces(sender, frame), pieces(sender, frame)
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
	packets := pieces(&cable{address: 1, mtu: minCableMTU}, make([]byte, 700))
	f.Add(packets[0], packets[1])
	f.Add(append(echoHeader, sealed(self, 1, 10)...), append(receiveHeader, sealed(2, 1, 10)...))
	wired := NewPort(0, Ethernet, self, bssid)
	wireless := NewPort(0, Radiotap, self, bssid)
	f.Fuzz(func(t *testing.T, a, b []byte) {
		for _, packet := range [][]byte{a, b} {
			wireless.Accept(1, packet)
			if frame, _, _ := wired.Accept(1, packet); len(frame) > wire.MaxFrame {
				t.Fatalf("a frame of %d bytes", len(frame))
			}
		}
	})
}
