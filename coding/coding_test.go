package coding

import (
	"bytes"
	"encoding/hex"
	"errors"
	"math/rand/v2"
	"testing"
)

func seeded(seed uint64) *rand.Rand { return rand.New(rand.NewPCG(seed, 0)) }

func randomBytes(rng *rand.Rand, n int) []byte {
	b := make([]byte, n)
	for i := range b {
		b[i] = byte(rng.Uint32())
	}
	return b
}

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

// chain is a source, two relays and a destination.
type chain struct {
	source  *Encoder
	relays  [2]*Recoder
	sink    *Decoder
	packets [][]byte
}

func newChain(capacity, maxPacket int) *chain {
	return &chain{
		source: must(NewEncoder(capacity, maxPacket)),
		relays: [2]*Recoder{must(NewRecoder(capacity, maxPacket)), must(NewRecoder(capacity, maxPacket))},
		sink:   must(NewDecoder(capacity, maxPacket)),
	}
}

func (c *chain) start(t testing.TB, id uint64, packets [][]byte) {
	c.packets = packets
	c.source.Reset(id)
	for _, p := range packets {
		if err := c.source.Add(p); err != nil {
			t.Fatal(err)
		}
	}
	b := c.source.Batch()
	if err := errors.Join(c.relays[0].Reset(b), c.relays[1].Reset(b), c.sink.Reset(b)); err != nil {
		t.Fatal(err)
	}
}

// decoded counts the packets that can be read, each of which must be right.
func (c *chain) decoded(t testing.TB) (n int) {
	for i, want := range c.packets {
		got, err := c.sink.Packet(i)
		if errors.Is(err, ErrPending) {
			continue
		}
		if n++; err != nil || !bytes.Equal(got, want) {
			t.Fatalf("packet %d of %d is %x (%v), want %x", i, len(c.packets), got, err, want)
		}
	}
	return n
}

func randomPackets(rng *rand.Rand, n, maxPacket int) [][]byte {
	packets := make([][]byte, n)
	for i := range packets {
		packets[i] = randomBytes(rng, rng.IntN(maxPacket+1))
	}
	return packets
}

// rankOf is plain elimination, written apart from the code under test.
func rankOf(vectors [][]byte) (rank int) {
	rows := make([][]byte, len(vectors))
	for i, v := range vectors {
		rows[i] = bytes.Clone(v)
	}
	for i, row := range rows {
		pivot := len(row) - len(bytes.TrimLeft(row, "\x00"))
		if pivot == len(row) {
			continue
		}
		rank++
		for _, other := range rows[i+1:] {
			a, b := row[pivot], other[pivot]
			for j := range other {
				other[j] = slowMul(a, other[j]) ^ slowMul(b, row[j])
			}
		}
	}
	return rank
}

// The coders are reused, so what one batch leaves must not show in the next.
func TestAnyFullRankSetOfRecodedPacketsDecodesExactly(t *testing.T) {
	for _, capacity := range []int{1, 5, 32, 33, MaxBatch} {
		const maxPacket = 300
		c := newChain(capacity, maxPacket)
		for seed := range uint64(4 + 400/capacity) {
			rng := seeded(seed)
			size := capacity
			if seed%2 == 1 {
				size = 1 + rng.IntN(capacity)
			}
			c.start(t, seed, randomPackets(rng, size, rng.IntN(maxPacket+1)))
			for sent := 0; !c.sink.Complete(); sent++ {
				if sent > 100*size+100 {
					t.Fatalf("capacity %d, seed %d: the rank is stuck at %d of %d", capacity, seed, c.sink.Rank(), size)
				}
				c.step(t, rng)
			}
			if n := c.decoded(t); n != size {
				t.Fatalf("capacity %d, seed %d: full rank gives %d of %d packets", capacity, seed, n, size)
			}
		}
	}
}

// step has a node at random broadcast over lossy links. The destination hears
// only the relays, and they hear it too.
func (c *chain) step(t *testing.T, rng *rand.Rand) {
	var coded Coded
	var ok bool
	from := rng.IntN(5)
	switch from {
	case 0, 1:
		coded, ok = c.relays[from].Code(rng)
		if rng.IntN(2) == 0 {
			c.relays[from].Precode(rng)
		}
	case 2:
		coded, ok = c.source.Code(rng)
		c.source.Precode(rng)
	case 3:
		coded, ok = c.source.Native(rng.IntN(len(c.packets)))
	case 4:
		coded, ok = c.sink.Code(rng)
	}
	for _, r := range c.relays {
		if ok && rng.IntN(2) == 0 {
			must(r.Add(coded, rng))
		}
	}
	if ok && from < 2 && rng.IntN(2) == 0 && must(c.sink.Add(coded)) {
		c.decoded(t)
	}
}

func TestInnovationIsLinearIndependence(t *testing.T) {
	c := newChain(6, 8)
	for seed := range uint64(200) {
		rng := seeded(seed)
		c.start(t, seed, randomPackets(rng, 1+rng.IntN(6), 8))
		var vectors [][]byte
		for range 12 {
			// Small coefficients make dependent vectors common.
			v := make([]byte, len(c.packets))
			for i := range v {
				v[i] = byte(rng.IntN(4) * rng.IntN(2))
			}
			before := rankOf(vectors)
			vectors = append(vectors, v)
			rank, coded := rankOf(vectors), Coded{v, make([]byte, Overhead)}
			want := rank > before
			got := [4]bool{c.relays[0].Innovative(v), c.sink.Innovative(v), must(c.relays[0].Add(coded, rng)), must(c.sink.Add(coded))}
			if got != [4]bool{want, want, want, want} || c.relays[0].Rank() != rank || c.sink.Rank() != rank {
				t.Fatalf("seed %d: after %x the answers are %v, want %v", seed, vectors, got, want)
			}
		}
	}
}

func TestPacketsDecodeAsSoonAsTheyAreDetermined(t *testing.T) {
	c, rng := newChain(32, 100), seeded(1)
	c.start(t, 1, randomPackets(rng, 4, 100))
	for _, i := range []int{1, 3} {
		native, _ := c.source.Native(i)
		if len(native.Payload) != Overhead+len(c.packets[i]) {
			t.Errorf("a native payload of %d bytes carries %d", len(native.Payload), len(c.packets[i]))
		}
		must(c.relays[0].Add(native, rng))
	}
	for _, want := range []int{0, 2} {
		coded, _ := c.relays[0].Code(rng)
		if must(c.sink.Add(coded)); c.decoded(t) != want {
			t.Errorf("at rank %d, %d packets are decoded, want %d", c.sink.Rank(), c.decoded(t), want)
		}
	}
}

func TestPrecodedPacketIncludesLaterArrivals(t *testing.T) {
	c, rng := newChain(4, 100), seeded(1)
	c.start(t, 1, [][]byte{{1}, randomBytes(rng, 100), {3}})
	relay := c.relays[0]
	for i := range 2 {
		native, _ := c.source.Native(i)
		must(relay.Add(native, rng))
		relay.Precode(rng)
	}
	// A nil source shows that no mixing is left to do.
	coded, _ := relay.Code(nil)
	if v := coded.Vector; v[0] == 0 || v[1] == 0 || v[2] != 0 || len(coded.Payload) != 100+Overhead || relay.PayloadSize() != 100+Overhead {
		t.Errorf("the vector is %x, with %d bytes", v, len(coded.Payload))
	}
}

func TestWronglyDecodedPacketIsNeverReturned(t *testing.T) {
	c, other := newChain(8, 64), newChain(8, 64)
	for seed := range uint64(600) {
		rng := seeded(seed)
		c.start(t, seed, randomPackets(rng, 1+rng.IntN(8), 64))
		other.start(t, seed+1, randomPackets(rng, len(c.packets), 64))
		bad, _ := c.source.Code(rng)
		switch seed % 3 {
		case 0:
			bad.Payload[rng.IntN(Overhead)] ^= byte(1 + rng.IntN(255))
		case 1:
			bad, _ = other.source.Code(rng)
		case 2:
			bad, _ = other.source.Native(0)
		}
		for must(c.sink.Add(bad)); !c.sink.Complete(); {
			coded, _ := c.source.Code(rng)
			must(c.sink.Add(coded))
		}
		caught := false
		for i, want := range c.packets {
			got, err := c.sink.Packet(i)
			if caught = caught || errors.Is(err, ErrCorrupt); err == nil && !bytes.Equal(got, want) {
				t.Fatalf("seed %d: packet %d is wrong", seed, i)
			}
		}
		if !caught {
			t.Fatalf("seed %d: the damage was not reported", seed)
		}
	}
}

func TestBadInputIsRefusedAndChangesNothing(t *testing.T) {
	c, rng := newChain(2, 10), seeded(1)
	if _, err := c.sink.Add(Coded{nil, make([]byte, 8)}); !errors.Is(err, ErrVector) || c.sink.Complete() {
		t.Errorf("before Reset, the error is %v", err)
	}
	c.start(t, 1, [][]byte{{1}, {2}})
	native, _ := c.source.Native(0)
	must(c.sink.Add(native))
	for want, bad := range map[error]Coded{
		ErrVector: {[]byte{1, 1, 1}, make([]byte, 8)}, ErrTruncated: {[]byte{1, 1}, make([]byte, 5)}, ErrTooLong: {[]byte{1, 1}, make([]byte, 17)},
	} {
		_, relayErr := c.relays[0].Add(bad, rng)
		if _, err := c.sink.Add(bad); !errors.Is(err, want) || !errors.Is(relayErr, want) {
			t.Errorf("the errors are %v and %v, want %v", err, relayErr, want)
		}
	}
	for _, size := range []int{-1, 0, 3} {
		if b := (Batch{Size: size}); !errors.Is(c.sink.Reset(b), ErrBatchSize) || !errors.Is(c.relays[0].Reset(b), ErrBatchSize) {
			t.Errorf("a batch of %d is accepted", size)
		}
	}
	if !errors.Is(c.source.Add(nil), ErrFull) || !errors.Is(c.source.Add(make([]byte, 11)), ErrTooLong) {
		t.Error("the encoder takes more than its limits")
	}
	if _, ok := c.relays[0].Code(rng); ok || c.decoded(t) != 1 || c.source.Batch().Size != 2 {
		t.Error("bad input changed a coder")
	}
	for _, limits := range [][2]int{{0, 1}, {MaxBatch + 1, 1}, {1, 0}, {1, 1 << 16}} {
		_, e := NewEncoder(limits[0], limits[1])
		_, r := NewRecoder(limits[0], limits[1])
		if _, d := NewDecoder(limits[0], limits[1]); e == nil || r == nil || d == nil {
			t.Errorf("the limits %v are accepted", limits)
		}
	}
}

// The header crosses the air, so it may never change.
func TestHeaderFormat(t *testing.T) {
	c := newChain(2, 10)
	c.start(t, 7, [][]byte{nil, []byte("soar")})
	native, _ := c.source.Native(1)
	if got, want := hex.EncodeToString(native.Payload), "000417f28d00736f6172"; got != want {
		t.Errorf("the payload is %s, want %s", got, want)
	}
}

// relayBatch takes the chain's batch from the source through one relay.
func (c *chain) relayBatch(t testing.TB, rng *rand.Rand) {
	for c.start(t, 1, c.packets); !c.sink.Complete(); {
		coded, _ := c.source.Code(rng)
		must(c.relays[0].Add(coded, rng))
		coded, _ = c.relays[0].Code(rng)
		must(c.sink.Add(coded))
	}
	if c.decoded(t) != len(c.packets) {
		t.Fatal("the batch is not decoded")
	}
}

func TestBatchAllocatesNothing(t *testing.T) {
	c, rng := newChain(32, 1400), seeded(1)
	c.packets = randomPackets(rng, 32, 1400)
	if n := testing.AllocsPerRun(3, func() { c.relayBatch(t, rng) }); n != 0 {
		t.Errorf("a batch makes %v allocations", n)
	}
}

func FuzzCoders(f *testing.F) {
	f.Add(uint8(2), []byte("\x02\x07\x01\x00\x00\x01abcde\x02\x06\x03\x01\xff\xffabcd"))
	f.Fuzz(func(t *testing.T, size uint8, data []byte) {
		c, rng := newChain(8, 40), seeded(1)
		b := Batch{Size: int(size)}
		if errors.Join(c.sink.Reset(b), c.relays[0].Reset(b)) != nil {
			return
		}
		for len(data) >= 2 && len(data) >= 2+int(data[0])+int(data[1]) {
			v, p := 2+int(data[0]), 2+int(data[0])+int(data[1])
			coded := Coded{data[2:v], data[v:p]}
			data = data[p:]
			relayed, _ := c.relays[0].Add(coded, rng)
			if kept, _ := c.sink.Add(coded); kept != relayed || c.sink.Rank() > b.Size {
				t.Fatalf("the decoder and the recoder disagree on %x", coded.Vector)
			}
			if mixed, ok := c.relays[0].Code(rng); ok && c.sink.Innovative(mixed.Vector) {
				t.Fatal("recoding made new information")
			}
			for i := -1; i <= b.Size; i++ {
				if packet, _ := c.sink.Packet(i); len(packet) > 40 {
					t.Fatalf("a packet of %d bytes is over the limit", len(packet))
				}
			}
		}
	})
}
