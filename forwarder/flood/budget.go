package flood

import (
	"time"

	"github.com/soarmesh/soarmesh/mesh"
)

const (
	// A host may flood a packet every spacing, and burst at once.
	spacing = 50 * time.Millisecond
	burst   = 32
	// Floods, sent and heard, get one part in allParts of a node's channel, and
	// those of one source one in sourceParts. What goes unused is kept for saved.
	allParts    = 7
	sourceParts = 20
	saved       = 4 * time.Second
)

// budget is a token bucket, kept as the time at which it will be full.
type budget mesh.Time

// opens returns when a bucket that takes depth to fill has something in it.
func (b budget) opens(depth time.Duration) mesh.Time { return mesh.Time(b).Add(-depth) }

// spend takes what needs cost to come back. The debt is bounded, because
// neighbours spend from the bucket too.
func (b *budget) spend(now mesh.Time, cost, depth time.Duration) {
	*b = budget(min(max(mesh.Time(*b), now).Add(cost), now.Add(depth+cost)))
}
