package wire

import (
	"crypto/sha256"
	"fmt"
	"log/slog"
)

// MaxKeys is the most keys that a node accepts at once.
const MaxKeys = 4

// Key is a mesh's group key. It prints, logs and marshals as a placeholder.
type Key [32]byte

const hidden = "(key)"

// Format hides the key from every fmt verb.
func (Key) Format(f fmt.State, _ rune) { _, _ = f.Write([]byte(hidden)) }

// LogValue hides the key from slog.
func (Key) LogValue() slog.Value { return slog.StringValue(hidden) }

// MarshalText hides the key from encoders.
func (Key) MarshalText() ([]byte, error) { return []byte(hidden), nil }

// openKey seals an open mesh. Anyone can derive it: it only detects corruption.
func openKey(meshName string) Key { return sha256.Sum256([]byte("soarmesh open " + meshName)) }

// keyHint lets a receiver try one key, and tell a wrong key from a corrupt frame.
type keyHint uint8

func (k Key) hint() keyHint {
	return keyHint(sha256.Sum256(append([]byte("soarmesh hint "), k[:]...))[0])
}
