package wire

import (
	"bytes"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"strings"
	"testing"

	"github.com/soarmesh/soarmesh/mesh"
)

var sampleHeader = Header{
	Receiver: mesh.Broadcast, Sender: 0x020000000100, Iface: 1, Rate: mesh.Rate6,
	Tally: 0x0102, Boot: 0x1122334455667788, Counter: 0x0a0b0c0d0e0f,
}

func sealerOf(t testing.TB, name string, keys ...Key) *Sealer {
	s, err := NewSealer(name, keys)
	if err != nil {
		t.Fatal(err)
	}
	return s
}

func sampleFrame(t testing.TB, keys ...Key) []byte {
	return sealerOf(t, "roof", keys...).Seal(nil, sampleHeader, []byte("\x40\x00\x05hello"))
}

// Released nodes must go on meshing with later ones.
func TestAVersionOneFrameStillOpens(t *testing.T) {
	const stored = "08000000ffffffffffff0200000001008ea4fcec2e4bf0e0aaaa0300000088b50167010c0102000811223344556677880a0b0c0d0e0f643408d70f59164a7af0396ad7135a8fee41f9976709b684"
	frame, _ := hex.DecodeString(stored)
	h, body, err := sealerOf(t, "roof", Key{1}).Open(frame)
	if err != nil || h != sampleHeader || string(body) != "\x40\x00\x05hello" {
		t.Errorf("opened as %+v, %q, %v", h, body, err)
	}
	if got := hex.EncodeToString(sampleFrame(t, Key{1})); got != stored {
		t.Errorf("sealed as %s", got)
	}
}

func TestEveryTruncationIsRefused(t *testing.T) {
	s, frame := sealerOf(t, "roof"), sampleFrame(t)
	for n := range frame {
		if _, _, err := s.Open(frame[:n]); !errors.Is(err, ErrTruncated) {
			t.Errorf("%d bytes give %v", n, err)
		}
	}
}

func TestOnlyWhatDriversRewriteMayChange(t *testing.T) {
	// An open mesh too, since some drivers pass corrupt frames unflagged.
	for _, keys := range [][]Key{nil, {{1}}} {
		s, frame := sealerOf(t, "roof", keys...), sampleFrame(t, keys...)
		for bit := range 8 * len(frame) {
			at, mask := bit/8, byte(1)<<(bit%8)
			changed := append(bytes.Clone(frame), "trailing FCS"...)
			changed[at] ^= mask
			rewritten := at == 2 || at == 3 || at == 22 || at == 23 || at == 1 && mask&0x38 != 0
			if _, _, err := s.Open(changed); (err == nil) != rewritten {
				t.Errorf("byte %d, bit %#x: %v", at, mask, err)
			}
		}
	}
}

func TestRefusalsNameTheirCause(t *testing.T) {
	corrupt, later := sampleFrame(t, Key{1}), sampleFrame(t, Key{1})
	corrupt[len(corrupt)-1]++
	later[versionAt]++
	for want, frame := range map[error][]byte{
		ErrWrongKey: sampleFrame(t, Key{2}), ErrCorrupt: corrupt, ErrVersion: later,
		ErrForeign: sealerOf(t, "other", Key{1}).Seal(nil, sampleHeader, nil),
	} {
		if _, _, err := sealerOf(t, "roof", Key{1}).Open(frame); !errors.Is(err, want) {
			t.Errorf("got %v, want %v", err, want)
		}
	}
}

func TestAllKeysOpenAndTheFirstSeals(t *testing.T) {
	twin := Key{2}
	for i := 0; twin.hint() != (Key{1}).hint(); i++ {
		twin[1], twin[2] = byte(i), byte(i>>8)
	}
	for _, key := range []Key{{1}, twin} {
		if _, _, err := sealerOf(t, "roof", Key{1}, twin).Open(sampleFrame(t, key)); err != nil {
			t.Error(err)
		}
	}
	if !bytes.Equal(sampleFrame(t, twin, Key{1}), sampleFrame(t, twin)) {
		t.Error("the first key did not seal")
	}
}

func TestAKeyNeverPrints(t *testing.T) {
	holder := struct{ Keys []Key }{[]Key{{171, 171, 171}}}
	var out strings.Builder
	fmt.Fprintf(&out, "%v %+v %#v %x %d", holder, holder, holder, holder, holder)
	slog.New(slog.NewJSONHandler(&out, nil)).Info("", "key", holder.Keys[0], "all", holder)
	_ = json.NewEncoder(&out).Encode(holder)
	for _, leak := range []string{"171 171", "171,171", "abab", "0xab", "q6ur"} {
		if strings.Contains(out.String(), leak) {
			t.Errorf("%q in %s", leak, out.String())
		}
	}
}

func TestBuilderKeepsToItsLimit(t *testing.T) {
	var b Builder
	b.Reset(0, 0, Overhead+20)
	if !b.Add(64, UseHeader, append(b.Scratch(), "0123456789"...)) || b.Room() != 4 {
		t.Fatalf("room for %d", b.Room())
	}
	b.Carried(UseData, 6)
	if b.Add(65, UseAck, []byte("abcde")) || !b.Add(65, UseAck, []byte("abcd")) {
		t.Error("the limit is not exact")
	}
	if got, want := string(b.Body()), "\x40\x00\x0a0123456789\x41\x00\x04abcd"; got != want {
		t.Errorf("body %q", got)
	}
	if got := b.Usage(); got != (Usage{UseHeader: 7, UseData: 6, UseAck: 7}) {
		t.Errorf("usage %v", got)
	}
}

func FuzzFrame(f *testing.F) {
	s := sealerOf(f, "roof")
	f.Add(sampleFrame(f))
	f.Add([]byte("\x40\x00\x05hello\x01\x00\x00"))
	f.Fuzz(func(t *testing.T, data []byte) {
		if _, body, err := s.Open(data); err == nil && len(body)+Overhead > len(data) {
			t.Errorf("%d bytes opened to %d", len(data), len(body))
		}
		for body := data; len(body) > 0; {
			_, message, rest, err := NextMessage(body)
			if err != nil {
				break
			}
			if MessageOverhead+len(message)+len(rest) != len(body) {
				t.Fatalf("%d bytes split into %d and %d", len(body), len(message), len(rest))
			}
			body = rest
		}
	})
}
