package wire

import (
	"crypto/cipher"

	"golang.org/x/crypto/chacha20"
	"golang.org/x/crypto/chacha20poly1305"
)

// XChaCha20-Poly1305 is ChaCha20-Poly1305 under a subkey, which it derives from the
// nonce's first 16 bytes. Those name a sender's interface and boot, so one subkey
// serves all its frames. Deriving it is a third of the cost of opening an ACK.

// maxSubkeys is twice the most neighbours.
const maxSubkeys = 256

type nonce struct {
	sender [16]byte
	// frame is the nonce under the subkey: four zeros and the counter.
	frame [chacha20poly1305.NonceSize]byte
}

type subkey struct {
	key  Key
	aead cipher.AEAD
}

type sealingKey struct {
	hint keyHint
	key  Key
	aead cipher.AEAD
	// subkeys holds only senders of authentic frames, so that junk costs no memory.
	subkeys map[[16]byte]*subkey
}

func newSealingKey(key Key) (sealingKey, error) {
	aead, err := chacha20poly1305.NewX(key[:])
	return sealingKey{key.hint(), key, aead, map[[16]byte]*subkey{}}, err
}

// remember derives a sender's subkey. A full table starts again.
func (k *sealingKey) remember(sender [16]byte) *subkey {
	if len(k.subkeys) >= maxSubkeys {
		clear(k.subkeys)
	}
	// These fail only for a wrong size, or where NewX has failed already.
	key, _ := chacha20.HChaCha20(k.key[:], sender[:])
	aead, _ := chacha20poly1305.New(key)
	k.subkeys[sender] = &subkey{Key(key), aead}
	return k.subkeys[sender]
}
