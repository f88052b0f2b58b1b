package daemon

import (
	"sync"
	"time"

	"github.com/soarmesh/soarmesh/internal/node"
	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/wire"
)

// skimmingPays times both ways to open two full frames, of which one is only overheard.
// Vector code decrypts and checks a frame in one pass, sooner than plain code checks it.
var skimmingPays = sync.OnceValue(func() bool {
	sealer, err := wire.NewSealer("", nil)
	if err != nil {
		return false
	}
	var b wire.Builder
	b.Reset(0, 0, wire.MaxFrame)
	b.Add(64, wire.UseData, make([]byte, node.DefaultMTU))
	frame := sealer.Seal(nil, wire.Header{Receiver: mesh.Broadcast}, b.Body())
	cost := func(open func([]byte) (wire.Header, []byte, error)) time.Duration {
		start := time.Now()
		_, _, _ = open(frame)
		_, body, _ := open(frame)
		sealer.Reveal(body)
		return time.Since(start)
	}
	// The least of several tries leaves out interruptions and cold caches.
	whole, skimmed := time.Hour, time.Hour
	for range 8 {
		whole, skimmed = min(whole, cost(sealer.Open)), min(skimmed, cost(sealer.Skim))
	}
	return skimmed < whole
})
