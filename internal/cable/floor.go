package cable

import (
	"time"

	"github.com/soarmesh/soarmesh/mesh"
)

// floorMemory is short enough that two clocks drift apart by only a millisecond or so.
const floorMemory = 5 * time.Second

// floor is the least of a delay's samples in the last one or two floorMemory.
type floor struct {
	earlier, present time.Duration
	ends             mesh.Time
}

func (f *floor) add(now mesh.Time, sample time.Duration) {
	switch {
	case f.ends == 0:
		f.reset(now, sample)
	case now >= f.ends:
		*f = floor{f.present, sample, now.Add(floorMemory)}
	default:
		f.present = min(f.present, sample)
	}
}

func (f *floor) reset(now mesh.Time, sample time.Duration) {
	*f = floor{sample, sample, now.Add(floorMemory)}
}

func (f *floor) get() time.Duration { return min(f.earlier, f.present) }
