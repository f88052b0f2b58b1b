package wire

import (
	"encoding/binary"
	"unsafe"

	"golang.org/x/crypto/chacha20"
	"golang.org/x/crypto/poly1305" //nolint:staticcheck // The AEAD cannot check a tag without decrypting.
)

// A node that only overhears a frame needs its messages' headers and none of its
// packets. The tag covers the ciphertext, and any block of that can be decrypted alone.

const blockSize = 64

// blocks has a bit for each of the cipher's blocks in a body.
type blocks uint64

const allBlocks = ^blocks(0)

// skimmed is what remains to be decrypted of the latest frame.
type skimmed struct {
	ciphertext []byte
	// stream stays at the first block, since it cannot go back.
	stream chacha20.Cipher
	plain  blocks
}

// Skim authenticates all of a frame, as Open does, but may decrypt only link state and
// each message's type and length. Any other part of the body must go through Reveal
// before it is read, and the frame must not change until then.
func (s *Sealer) Skim(frame []byte) (Header, []byte, error) {
	h, body, err := s.open(frame, true)
	for rest := body; len(rest) > 0; {
		s.Reveal(rest[:min(len(rest), MessageOverhead)])
		t, message, next, _ := NextMessage(rest) // The caller meets any error again.
		if t.LinkState() {
			s.Reveal(message)
		}
		rest = next
	}
	return h, body, err
}

// Reveal decrypts a part of the latest body in place. It leaves any other slice alone.
func (s *Sealer) Reveal(part []byte) {
	k := &s.skimmed
	at := uintptr(unsafe.Pointer(unsafe.SliceData(part))) - uintptr(unsafe.Pointer(&s.opened))
	if k.plain == allBlocks || len(part) == 0 || at >= uintptr(len(k.ciphertext)) {
		return
	}
	end := min(int(at)+len(part), len(k.ciphertext))
	for first := int(at) / blockSize; first*blockSize < end; first++ {
		next := first
		for ; next*blockSize < end && k.plain&(1<<next) == 0; next++ {
			k.plain |= 1 << next
		}
		if next > first {
			stream := k.stream
			stream.SetCounter(uint32(1 + first)) // Block zero keys the tag.
			stream.XORKeyStream(s.opened[first*blockSize:], k.ciphertext[first*blockSize:min(next*blockSize, len(k.ciphertext))])
			first = next
		}
	}
}

// verify checks a tag as section 2.8 of RFC 8439 says, and if it is right keeps the ciphertext.
func (k *skimmed) verify(key *Key, nonce, sealed, associated []byte) bool {
	stream, err := chacha20.NewUnauthenticatedCipher(key[:], nonce)
	if err != nil {
		return false
	}
	var first [blockSize]byte
	stream.XORKeyStream(first[:], first[:])
	ciphertext, tag := sealed[:len(sealed)-tagSize], sealed[len(sealed)-tagSize:]
	var padding, sizes [16]byte
	binary.LittleEndian.PutUint64(sizes[:], uint64(len(associated)))
	binary.LittleEndian.PutUint64(sizes[8:], uint64(len(ciphertext)))
	mac := poly1305.New((*[32]byte)(first[:]))
	for _, part := range [...][]byte{associated, padding[:-len(associated)&15], ciphertext, padding[:-len(ciphertext)&15], sizes[:]} {
		_, _ = mac.Write(part) // It never fails.
	}
	if !mac.Verify(tag) {
		return false
	}
	*k = skimmed{ciphertext: ciphertext, stream: *stream}
	return true
}
