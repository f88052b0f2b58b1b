package soarctl

import (
	"slices"
	"strings"
	"testing"

	"github.com/soarmesh/soarmesh/internal/control"
	"github.com/soarmesh/soarmesh/internal/radiotap"
	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/wire"
)

func sealedFrame(t testing.TB, to mesh.NodeID, rate mesh.Rate) []byte {
	sealer, err := wire.NewSealer("hill", nil)
	if err != nil {
		t.Fatal(err)
	}
	return sealer.Seal(nil, wire.Header{Receiver: to, Sender: 0x020000000007, Iface: 1, Rate: rate, Boot: 0xabc, Counter: 42}, make([]byte, 30))
}

// heardAt6 has the Flags field with an FCS, 6 Mb/s, and -61 dBm.
var heardAt6 = []byte{0, 0, 11, 0, 0x26, 0, 0, 0, 0x10, 12, 0xc3}

func TestFramesAreDecoded(t *testing.T) {
	const from = "02:00:00:00:00:07 > "
	frame := sealedFrame(t, mesh.Broadcast, mesh.MCS(3))
	for want, packet := range map[string][]byte{
		from + "all interface 1 boot 0000000000000abc frame 42, 100 bytes at 6 (asked for mcs3), -61 dBm": slices.Concat(heardAt6, frame, []byte("fcs.")),
		from + "00:00:00:00:00:09 interface 1 boot 0000000000000abc frame 42, 100 bytes at wired":         slices.Concat(radiotap.Bare(), sealedFrame(t, 9, mesh.Wired)),
		from + "all Data, 60 bytes: truncated frame":                                                      slices.Concat(radiotap.Bare(), frame[:60]),
		"3 bytes: malformed radiotap header":                                                              {0, 0, 8},
		"2 bytes: truncated frame":                                                                        slices.Concat(radiotap.Bare(), frame[:2]),
	} {
		if got := describeFrame(packet); got != want {
			t.Errorf("got  %s\nwant %s", got, want)
		}
	}
}

func FuzzDescribeFrame(f *testing.F) {
	f.Add(slices.Concat(heardAt6, sealedFrame(f, mesh.Broadcast, mesh.Rate6), []byte("fcs.")))
	f.Fuzz(func(t *testing.T, packet []byte) {
		if line := describeFrame(packet); line != control.Printable(line) || !strings.Contains(line, "bytes") {
			t.Errorf("got %q", line)
		}
	})
}
