package wire

import (
	"crypto/cipher"
	"encoding/binary"
	"fmt"

	"golang.org/x/crypto/chacha20poly1305"
)

type sealingKey struct {
	hint keyHint
	aead cipher.AEAD
}

// Sealer seals and opens one mesh's frames with XChaCha20-Poly1305. It is not
// safe for concurrent use.
type Sealer struct {
	bssid BSSID
	keys  []sealingKey
	// Scratch space, kept here so that it does not escape to the heap per frame.
	nonce      [chacha20poly1305.NonceSizeX]byte
	associated [headerSize]byte
	opened     [MaxFrame]byte
}

// NewSealer returns a Sealer that accepts all the keys and sends with the first.
// With no key the mesh is open.
func NewSealer(meshName string, keys []Key) (*Sealer, error) {
	if len(keys) > MaxKeys {
		return nil, fmt.Errorf("%d keys given, and at most %d are accepted at once; remove the oldest", len(keys), MaxKeys)
	}
	if len(keys) == 0 {
		keys = []Key{openKey(meshName)}
	}
	s := &Sealer{bssid: MeshBSSID(meshName)}
	for _, key := range keys {
		aead, err := chacha20poly1305.NewX(key[:])
		if err != nil {
			return nil, fmt.Errorf("setting up the cipher: %w", err)
		}
		s.keys = append(s.keys, sealingKey{key.hint(), aead})
	}
	return s, nil
}

// Seal appends the frame to dst. No two calls may share the header's Boot,
// Sender, Iface and Counter.
func (s *Sealer) Seal(dst []byte, h Header, body []byte) []byte {
	key, start := s.keys[0], len(dst)
	dst = h.append(dst, s.bssid, key.hint, len(body))
	nonce, associated := s.bind(&h, dst[start:])
	return key.aead.Seal(dst, nonce, body, associated)
}

// Open authenticates a frame and returns its messages, which stay valid until
// the next call. With ErrWrongKey and ErrCorrupt the header is the sender's claim.
func (s *Sealer) Open(frame []byte) (Header, []byte, error) {
	if len(frame) >= llcAt && BSSID(frame[bssidAt:]) != s.bssid {
		return Header{}, nil, ErrForeign
	}
	h, size, err := ParseHeader(frame)
	if err != nil {
		return h, nil, err
	}
	nonce, associated := s.bind(&h, frame)
	refusal := ErrWrongKey
	for _, key := range s.keys {
		if key.hint != keyHint(frame[keyHintAt]) {
			continue
		}
		if body, err := key.aead.Open(s.opened[:0], nonce, frame[headerSize:size], associated); err == nil {
			return h, body, nil
		}
		refusal = ErrCorrupt
	}
	return h, nil, refusal
}

// bind returns a frame's nonce and associated data. The latter leaves out what
// drivers rewrite: the flags, the duration and the sequence number.
func (s *Sealer) bind(h *Header, frame []byte) (nonce, associated []byte) {
	nonce = binary.BigEndian.AppendUint64(s.nonce[:0], uint64(h.Boot))
	nonce = append(AppendID(nonce, h.Sender), byte(h.Iface), 0)
	nonce = binary.BigEndian.AppendUint64(nonce, uint64(h.Counter))
	associated = append(s.associated[:0], frame[receiverAt:bssidAt+len(s.bssid)]...)
	return nonce, append(associated, frame[versionAt:headerSize]...)
}
