package ordinary

import (
	"bytes"
	"errors"
	"testing"
	"time"

	"github.com/soarmesh/soarmesh/daemon/internal/links"
	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/wire"
)

const sender, receiver, secondRadio mesh.NodeID = 0x020000000001, 0x020000000002, 0x020100000001

var body = bytes.Repeat([]byte("soarmesh"), 185)

func sealed(t testing.TB, to mesh.NodeID, counter wire.Counter) (*wire.Sealer, []byte) {
	sealer, err := wire.NewSealer("mesh", nil)
	if err != nil {
		t.Fatal(err)
	}
	return sealer, sealer.Seal(nil, wire.Header{Receiver: to, Sender: sender, Iface: 1, Rate: mesh.Rate6, Boot: 5, Counter: counter}, body)
}

func TestAFrameArrivesWholeWithItsSendersAddress(t *testing.T) {
	for c := range 16 {
		to, station, socket := mesh.Broadcast, mesh.Broadcast, links.Socket{Address: sender, Adhoc: c&1 != 0}
		if c&2 != 0 {
			to, station = receiver, 0x020100000002
		}
		if c&4 != 0 {
			socket.Address = secondRadio
		}
		sealer, frame := sealed(t, to, 7)
		packet, u := appendPacket(nil, &socket, sender, station, frame), unpacker{bssid: wire.MeshBSSID("mesh")}
		// A monitor takes the source for the identity, and a card acknowledges to it.
		source := socket.Address
		if to == mesh.Broadcast && socket.Adhoc {
			source = sender
		}
		if !bytes.HasPrefix(packet, envelope{station, source}.append(nil)) {
			t.Errorf("case %d: the packet begins % x", c, packet[:links.EthernetHeader])
		}
		if c&8 != 0 {
			var first []byte
			first, packet = halve(packet, nil)
			if got, _, ok := u.unpack(first, receiver); got != nil || !ok {
				t.Errorf("case %d: a first half gave %d bytes", c, len(got))
			}
		}
		got, from, _ := u.unpack(packet, receiver)
		if h, opened, err := sealer.Open(got); err != nil || h.Receiver != to || from != socket.Address || !bytes.Equal(opened, body) {
			t.Errorf("case %d: got %+v from %v: %v", c, h, from, err)
		}
	}
}

func TestHalvesOfDifferentFramesAreNotJoined(t *testing.T) {
	var halves [2][2][]byte
	u := unpacker{bssid: wire.MeshBSSID("mesh")}
	for i := range halves {
		_, frame := sealed(t, mesh.Broadcast, wire.Counter(i))
		halves[i][0], halves[i][1] = halve(appendPacket(nil, &links.Socket{Address: sender}, sender, mesh.Broadcast, frame), nil)
		for _, half := range halves[i] {
			u.restore(half, receiver)
			if _, _, err := wire.ParseHeader(u.frame); !errors.Is(err, wire.ErrTruncated) {
				t.Errorf("a monitor makes %v of a half", err)
			}
		}
	}
	for i, half := range [][]byte{halves[0][0], halves[1][1], halves[1][0], halves[0][1], halves[1][1], halves[1][1]} {
		if got, _, _ := u.unpack(half, receiver); (got != nil) != (i == 4) {
			t.Errorf("half %d gave %d bytes", i, len(got))
		}
	}
}

func TestTheRateIsToldFromTheTimeOfLongFrames(t *testing.T) {
	for more, want := range map[time.Duration]mesh.Rate{
		9900 * time.Microsecond: mesh.Rate1, 1600 * time.Microsecond: mesh.Rate6, 850 * time.Microsecond: mesh.Rate12,
		20 * time.Microsecond: mesh.Rate1, 0: mesh.Rate1, -time.Millisecond: mesh.Rate1,
	} {
		if got := nearestRate(more, mesh.Rate1); got != want {
			t.Errorf("%v more: got %v, want %v", more, got, want)
		}
	}
}

func FuzzUnpack(f *testing.F) {
	sealer, _ := wire.NewSealer("mesh", nil)
	frame := sealer.Seal(nil, wire.Header{Receiver: receiver, Sender: sender}, body[:20])
	packet := appendPacket(nil, &links.Socket{Address: secondRadio}, sender, receiver, frame)
	first, second := halve(packet, nil)
	f.Add(first, second, packet)
	f.Fuzz(func(t *testing.T, a, b, c []byte) {
		var u unpacker
		for _, packet := range [][]byte{a, b, c, b, b} {
			if frame, _, _ := u.unpack(packet, receiver); len(frame) > 2*(max(len(a), len(b), len(c))+kernelHeaders) {
				t.Fatalf("a frame grew to %d bytes", len(frame))
			}
		}
	})
}
