package wire

import (
	"bytes"
	"errors"
	"testing"

	"golang.org/x/crypto/chacha20poly1305"
	"pgregory.net/rapid"

	"github.com/soarmesh/soarmesh/mesh"
)

// acquainted returns a Sealer that has sampleHeader's subkey, and so can skim.
func acquainted(t testing.TB) *Sealer {
	s := sealerOf(t, "roof")
	if _, _, err := s.Open(sampleFrame(t)); err != nil {
		t.Fatal(err)
	}
	return s
}

func longBody(size int) []byte {
	var b Builder
	b.Reset(0, 0, MaxFrame)
	b.Add(64, UseData, bytes.Repeat([]byte{'p'}, size))
	b.Add(1, UseProbe, bytes.Repeat([]byte{'l'}, 100))
	return b.Body()
}

func TestSkimDecryptsLinkStateAndLeavesAPacket(t *testing.T) {
	s, want := acquainted(t), longBody(1400)
	_, body, err := s.Skim(s.Seal(nil, sampleHeader, want))
	_, packet, rest, _ := NextMessage(body)
	if err != nil || len(packet) != 1400 || !bytes.Equal(rest, want[1403:]) || bytes.Count(packet, []byte{'p'}) > 2*blockSize {
		t.Fatalf("skimmed as %q, %v", body, err)
	}
	if s.Reveal(packet); !bytes.Equal(body, want) {
		t.Errorf("revealed as %q", body)
	}
}

func TestAnyPartsCanBeRevealedInAnyOrder(t *testing.T) {
	s := acquainted(t)
	rapid.Check(t, func(t *rapid.T) {
		want := longBody(rapid.IntRange(0, MaxFrame-Overhead-106).Draw(t, "size"))
		h := sampleHeader
		h.Counter = Counter(rapid.Uint32().Draw(t, "counter"))
		_, body, err := s.Skim(s.Seal(nil, h, want))
		for range 5 {
			from := rapid.IntRange(0, len(want)).Draw(t, "from")
			to := rapid.IntRange(from, len(want)).Draw(t, "to")
			if s.Reveal(body[from:to]); err != nil || !bytes.Equal(body[from:to], want[from:to]) {
				t.Fatalf("revealed %q, %v", body[from:to], err)
			}
		}
	})
}

func TestSkimRefusesWhatOpenRefuses(t *testing.T) {
	s := acquainted(t)
	frame := s.Seal(nil, sampleHeader, longBody(200))
	for bit := range 8 * len(frame) {
		changed := bytes.Clone(frame)
		changed[bit/8] ^= 1 << (bit % 8)
		_, _, want := sealerOf(t, "roof").Open(changed)
		if _, body, err := s.Skim(changed); !errors.Is(err, want) || err != nil && body != nil {
			t.Errorf("bit %d: got %v, want %v", bit, err, want)
		}
	}
}

func TestSubkeysSealAsXChaCha20Poly1305AndAreBounded(t *testing.T) {
	key := Key{1}
	s, h := sealerOf(t, "roof", key), sampleHeader
	aead, _ := chacha20poly1305.NewX(key[:])
	for h.Boot = range mesh.BootID(2 * maxSubkeys) {
		frame := s.Seal(nil, h, []byte("hello"))
		n, associated := s.bind(&h, frame)
		if _, err := aead.Open(nil, append(n.sender[:16:16], n.frame[4:]...), frame[headerSize:], associated); err != nil {
			t.Fatal(err)
		}
	}
	if n := len(s.keys[0].subkeys); n > maxSubkeys {
		t.Errorf("%d subkeys", n)
	}
}

func TestOpeningAllocatesNothingEvenForJunk(t *testing.T) {
	s := acquainted(t)
	frame := s.Seal(nil, sampleHeader, longBody(1400))
	junk := bytes.Clone(frame)
	if n := testing.AllocsPerRun(100, func() {
		junk[senderAt]++
		_, _, _ = s.Skim(junk)
		_, _, _ = s.Open(frame)
		_, body, _ := s.Skim(frame)
		s.Reveal(body)
	}); n != 0 || len(s.keys[0].subkeys) != 1 {
		t.Errorf("%v allocations, %d subkeys", n, len(s.keys[0].subkeys))
	}
}

// FuzzSkim takes its input both as a frame and as a frame's body.
func FuzzSkim(f *testing.F) {
	whole, s := sealerOf(f, "roof"), acquainted(f)
	f.Add(longBody(300))
	f.Add(s.Seal(nil, sampleHeader, longBody(300)))
	f.Fuzz(func(t *testing.T, data []byte) {
		for _, frame := range [][]byte{data, s.Seal(nil, sampleHeader, data)} {
			_, want, wantErr := whole.Open(frame)
			_, body, err := s.Skim(frame)
			if s.Reveal(body); !errors.Is(err, wantErr) || !bytes.Equal(body, want) {
				t.Errorf("skimmed as %q, %v; opened as %q, %v", body, err, want, wantErr)
			}
		}
	})
}

func BenchmarkCipher(b *testing.B) {
	s := acquainted(b)
	body := append([]byte{64, 1400 >> 8, 1400 & 0xff}, make([]byte, 1400)...)
	frame := s.Seal(nil, sampleHeader, body)
	for _, c := range []struct {
		name string
		run  func()
	}{
		{"seal", func() { s.Seal(frame[:0], sampleHeader, body) }},
		{"open", func() { _, _, _ = s.Open(frame) }},
		{"skim", func() { _, _, _ = s.Skim(frame) }},
		{"skim-and-reveal", func() { _, body, _ := s.Skim(frame); s.Reveal(body) }},
	} {
		b.Run(c.name, func(b *testing.B) {
			for b.Loop() {
				c.run()
			}
		})
	}
}
