package config

import (
	"crypto/rand"
	"encoding/base64"
	"encoding/hex"
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"

	"github.com/soarmesh/soarmesh/internal/textfile"
	"github.com/soarmesh/soarmesh/wire"
)

// ReadKeys reads a key file: one key a line, the one to send with first.
// No error quotes the file.
func ReadKeys(path string) ([]wire.Key, error) {
	content, err := textfile.Read(path, maxFile)
	switch {
	case errors.Is(err, os.ErrNotExist):
		return nil, fmt.Errorf("key file %s does not exist; copy it from another node, or for a new mesh run `soarctl keygen > %s`", path, path)
	case errors.Is(err, os.ErrPermission):
		return nil, fmt.Errorf("key file %s is not readable by this user; for the service, run `chown root:soard %s; chmod 640 %s`", path, path, path)
	case err != nil:
		return nil, fmt.Errorf("key file: %w", err)
	}
	return parseKeys(path, content)
}

func parseKeys(path, content string) ([]wire.Key, error) {
	var keys []wire.Key
	for i, line := range strings.Split(content, "\n") {
		line, _, _ = strings.Cut(line, "#")
		// Joining two saved files leaves a byte-order mark in the middle.
		if line = strings.Trim(strings.TrimSpace(line), "\"'\ufeff\u200b"); line == "" {
			continue
		}
		key, ok := decodeKey(line)
		switch {
		case !ok:
			return nil, fmt.Errorf("%s:%d: these %d characters are not a key; a line holds 44 of base64, as `soarctl keygen` prints, or 64 of hex", path, i+1, len([]rune(line)))
		case key == wire.Key{}:
			return nil, fmt.Errorf("%s:%d: this key is all zeros; make one with `soarctl keygen`", path, i+1)
		case slices.Contains(keys, key):
		case len(keys) == wire.MaxKeys:
			return nil, fmt.Errorf("%s:%d: at most %d keys are accepted at once; remove the oldest", path, i+1, wire.MaxKeys)
		default:
			keys = append(keys, key)
		}
	}
	if len(keys) == 0 {
		return nil, fmt.Errorf("%s holds no key; copy it from another node, or for a new mesh run `soarctl keygen > %s`", path, path)
	}
	return keys, nil
}

func decodeKey(s string) (key wire.Key, ok bool) {
	raw, err := hex.DecodeString(s)
	if err != nil {
		raw, err = base64.RawStdEncoding.Strict().DecodeString(strings.TrimSuffix(s, "="))
	}
	if err != nil || len(raw) != len(key) {
		return key, false
	}
	return wire.Key(raw), true
}

// NewKey returns a random key as a line of a key file.
func NewKey() string {
	var key wire.Key
	_, _ = rand.Read(key[:]) // It never fails.
	return base64.StdEncoding.EncodeToString(key[:])
}
