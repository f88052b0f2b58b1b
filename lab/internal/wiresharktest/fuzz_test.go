package wiresharktest

import (
	"encoding/binary"
	"hash/crc32"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/soarmesh/soarmesh/lab/internal/labtest"
	"github.com/soarmesh/soarmesh/lab/internal/sim"
	"github.com/soarmesh/soarmesh/wire"
)

// honestMessages returns a message of each type and size that a mesh sends, with its type first.
func honestMessages(f *testing.F) (messages [][]byte) {
	s, run := traffic(f, []wire.Key{{1}, {2}})
	seen := map[[2]int]bool{}
	s.Tap(func(frame *sim.Frame) {
		body, err := s.Body(frame)
		for err == nil && len(body) > 0 {
			var kind wire.Type
			var message []byte
			kind, message, body, err = wire.NextMessage(body)
			if shape := [2]int{int(kind), len(message)}; !seen[shape] {
				seen[shape], messages = true, append(messages, append([]byte{byte(kind)}, message...))
			}
		}
		labtest.Check(f, err)
	})
	run()
	return messages
}

// mutate returns a changed copy of b, and never an empty one.
func mutate(rng *rand.Rand, b, donor []byte) []byte {
	b = slices.Clone(b)
	for range 1 + rng.IntN(4) {
		// The headers are at the front.
		at := rng.IntN(1 + rng.IntN(len(b)))
		switch rng.IntN(6) {
		case 0:
			b = b[:at+1]
		case 1:
			b = slices.Insert(b, at+1, donor[rng.IntN(len(donor)):]...)
		case 2:
			b[at] = []byte{0, 1, 4, 16, 0x45, 0x60, 0x7f, 0x80, 0xff}[rng.IntN(9)]
		case 3:
			b[at] ^= 1 << rng.IntN(8)
		default:
			b[at] = byte(rng.Uint32())
		}
	}
	return b[:min(len(b), wire.MaxFrame-wire.Overhead-wire.MessageOverhead)]
}

// Go's fuzzer sees no coverage of Lua, and tshark is slow to start. So an input
// seeds a whole capture of mutants: of messages behind the seal, and of packets.
func FuzzDissector(f *testing.F) {
	const frames = 1000
	honest := honestMessages(f)
	f.Add(uint64(1), []byte{1})
	f.Fuzz(func(t *testing.T, seed uint64, extra []byte) {
		rng := rand.New(rand.NewPCG(seed, uint64(crc32.ChecksumIEEE(extra))))
		messages := append(slices.Clip(honest), append([]byte{byte(seed)}, extra...))
		pick := func() []byte { return messages[rng.IntN(len(messages))] }
		packets := make([][]byte, frames)
		for i := range packets {
			m := mutate(rng, pick(), pick())
			body := append(binary.BigEndian.AppendUint16(m[:1:1], uint16(len(m)-1)), m[1:]...)
			if packets[i] = onCable(sealed(t, "hill", nil, body), 0); i%4 == 0 {
				const ethernet = 14
				packets[i] = append(packets[i][:ethernet], mutate(rng, packets[i][ethernet:], pick())...)
			}
		}
		got := tshark(t, cableCapture(t, packets...), "soarmesh.mesh:hill", "_ws.lua.error")
		if len(got) != frames {
			t.Fatalf("tshark read %d frames of %d", len(got), frames)
		}
		if i := slices.IndexFunc(got, func(line string) bool { return line != "" }); i >= 0 {
			t.Fatalf("a Lua error on the packet %x", packets[i])
		}
	})
}
