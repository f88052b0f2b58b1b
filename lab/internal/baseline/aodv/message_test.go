package aodv

import (
	"bytes"
	"testing"
)

func FuzzParse(f *testing.F) {
	f.Add(header{kind: kindRequest, origin: 1, destination: 2, ttl: 3, originSeq: 4}.append(nil))
	f.Add(header{kind: kindData, ttl: 1}.append([]byte{9}))
	f.Add([]byte{1})
	f.Fuzz(func(t *testing.T, message []byte) {
		if h, packet, err := parse(message); err == nil && !bytes.Equal(h.append(bytes.Clone(packet)), message) {
			t.Errorf("read as %+v", h)
		}
	})
}
