package wire

import (
	"encoding/binary"
	"fmt"

	"golang.org/x/crypto/chacha20poly1305"
)

// Sealer seals and opens one mesh's frames with XChaCha20-Poly1305. It is not
// safe for concurrent use.
type Sealer struct {
	bssid   BSSID
	keys    []sealingKey
	skimmed skimmed
	// Scratch space, kept here so that it does not escape to the heap per frame.
	nonce      nonce
	longNonce  [chacha20poly1305.NonceSizeX]byte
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
		k, err := newSealingKey(key)
		if err != nil {
			return nil, fmt.Errorf("setting up the cipher: %w", err)
		}
		s.keys = append(s.keys, k)
	}
	return s, nil
}

// Seal appends the frame to dst. No two calls may share the header's Boot,
// Sender, Iface and Counter.
func (s *Sealer) Seal(dst []byte, h Header, body []byte) []byte {
	key, start := &s.keys[0], len(dst)
	dst = h.append(dst, s.bssid, key.hint, len(body))
	nonce, associated := s.bind(&h, dst[start:])
	sub := key.subkeys[nonce.sender]
	if sub == nil {
		sub = key.remember(nonce.sender)
	}
	return sub.aead.Seal(dst, nonce.frame[:], body, associated)
}

// Open authenticates a frame and returns its messages, which stay valid until
// the next call. With ErrWrongKey and ErrCorrupt the header is the sender's claim.
func (s *Sealer) Open(frame []byte) (Header, []byte, error) { return s.open(frame, false) }

func (s *Sealer) open(frame []byte, skim bool) (Header, []byte, error) {
	s.skimmed.plain = allBlocks
	if len(frame) >= llcAt && BSSID(frame[bssidAt:]) != s.bssid {
		return Header{}, nil, ErrForeign
	}
	h, size, err := ParseHeader(frame)
	if err != nil {
		return h, nil, err
	}
	nonce, associated := s.bind(&h, frame)
	refusal := ErrWrongKey
	for i := range s.keys {
		key := &s.keys[i]
		if key.hint != keyHint(frame[keyHintAt]) {
			continue
		}
		if s.openWith(key, nonce, frame[headerSize:size], associated, skim) {
			return h, s.opened[:size-Overhead], nil
		}
		refusal = ErrCorrupt
	}
	return h, nil, refusal
}

func (s *Sealer) openWith(key *sealingKey, nonce *nonce, sealed, associated []byte, skim bool) bool {
	var err error
	switch sub := key.subkeys[nonce.sender]; {
	case sub == nil:
		long := append(append(s.longNonce[:0], nonce.sender[:]...), nonce.frame[4:]...)
		if _, err = key.aead.Open(s.opened[:0], long, sealed, associated); err == nil {
			key.remember(nonce.sender)
		}
	case skim:
		return s.skimmed.verify(&sub.key, nonce.frame[:], sealed, associated)
	default:
		_, err = sub.aead.Open(s.opened[:0], nonce.frame[:], sealed, associated)
	}
	return err == nil
}

// bind returns a frame's nonce and associated data. The latter leaves out what
// drivers rewrite: the flags, the duration and the sequence number.
func (s *Sealer) bind(h *Header, frame []byte) (*nonce, []byte) {
	n := &s.nonce
	binary.BigEndian.PutUint64(n.sender[:], uint64(h.Boot))
	binary.BigEndian.PutUint64(n.sender[8:], uint64(h.Sender)<<16|uint64(h.Iface)<<8)
	binary.BigEndian.PutUint64(n.frame[4:], uint64(h.Counter))
	associated := append(s.associated[:0], frame[receiverAt:bssidAt+len(s.bssid)]...)
	return n, append(associated, frame[versionAt:headerSize]...)
}
