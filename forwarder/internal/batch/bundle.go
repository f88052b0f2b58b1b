package batch

import (
	"encoding/binary"
	"time"

	"github.com/soarmesh/soarmesh/internal/flow"
	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/ratecontrol"
)

// A bundle is one packet of a batch: as many of the host's as fit in a frame together.

// readyAt returns when a flow has its next batch: at once if size bundles are queued,
// Never if none is, and otherwise when the first has waited for linger.
func (c *Core) readyAt(f *Flow, size int, linger time.Duration) mesh.Time {
	switch {
	case f.Queued() == 0:
		return mesh.Never
	case f.Queue.Bytes() >= size*c.env.MTU:
		return f.QueuedSince
	}
	return f.QueuedSince.Add(linger)
}

// bundle returns up to size bundles, for the caller to free. Room gives the longest
// bundle that a batch of n may have, and must allow the MTU for a batch of one.
func (c *Core) bundle(now mesh.Time, f *Flow, size int, room func(n int) int) (bundles []*ratecontrol.Packet) {
	for longest := 0; len(bundles) < size; {
		limit := min(c.env.MTU, room(len(bundles)+1))
		if longest > limit {
			break
		}
		bundle := f.Pop(now, limit)
		if bundle == nil {
			break
		}
		for flow.IsIP(bundle.Data) {
			next := f.Pop(now, limit-len(bundle.Data))
			if next == nil {
				break
			}
			bundle.Data = append(bundle.Data, next.Data...)
			c.env.Pool.Free(next)
		}
		bundles, longest = append(bundles, bundle), max(longest, len(bundle.Data))
	}
	return bundles
}

// split takes the first packet off a bundle. IP packets state their own lengths;
// anything else ends the bundle, and is the node's to judge.
func split(bundle []byte) (packet, rest []byte) {
	if !flow.IsIP(bundle) {
		return bundle, nil
	}
	size := int(binary.BigEndian.Uint16(bundle[2:]))
	if bundle[0]>>4 == 6 {
		size = 40 + int(binary.BigEndian.Uint16(bundle[4:]))
	}
	if size < 20 || size > len(bundle) {
		return bundle, nil
	}
	return bundle[:size:size], bundle[size:]
}
