package cable

import (
	"time"

	"github.com/soarmesh/soarmesh/mesh"
)

// lead is the queue that is kept at the bottleneck, so that a late timer costs nothing.
const lead = 2 * time.Millisecond

// pacer models the queue at a bottleneck. At mesh.FullCapacity it holds nothing back.
type pacer struct {
	rate  mesh.Capacity
	empty mesh.Time
}

func (p *pacer) paces() bool { return p.rate < mesh.FullCapacity }

// opens returns when the next frame may be sent.
func (p *pacer) opens() mesh.Time { return p.empty.Add(-lead) }

func (p *pacer) charge(now mesh.Time, size int) {
	if p.paces() {
		p.empty = min(max(p.empty, now).Add(p.rate.Time(size)), now.Add(longestDrain))
	}
}
