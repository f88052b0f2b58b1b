package pacing

import (
	"time"

	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/wire"
)

const (
	// A burst shorter than leastBurst says little of the channel.
	leastBurst = 4 * time.Millisecond
	// An error is corrected over this much of the card's own channel time.
	stretchMemory = 120 * time.Millisecond
	// However busy the channel seems, a card is fed a quarter of it.
	maxExtra    = 3
	overrunStep = 0.1
)

// stretch learns how much longer than their own channel time a paced card's frames take.
type stretch struct {
	// extra is the time that others take for each unit of the card's own.
	extra float64
	// doubt is by how much a burst may end sooner than is thought.
	doubt time.Duration

	// log holds the frames lately freed, by their counters.
	log    [128]freedFrame
	newest wire.Counter
	// since is the first frame of the present burst that no neighbour has confirmed, and
	// work the channel time from there on.
	since wire.Counter
	work  time.Duration
}

type freedFrame struct {
	counter wire.Counter
	due     mesh.Time
	work    time.Duration
}

func (s *stretch) of(cost time.Duration) time.Duration {
	return cost + time.Duration(s.extra*float64(cost))
}

// freed notes when a frame was taken to have left.
func (s *stretch) freed(f heldFrame, due mesh.Time) {
	if f.first {
		s.since, s.work = f.counter, 0
	}
	s.newest, s.work = f.counter, s.work+f.cost
	s.log[f.counter%wire.Counter(len(s.log))] = freedFrame{f.counter, due, s.work}
}

// confirm returns how much later than was thought a frame left, and whether that also
// holds for the frames now in the card.
func (s *stretch) confirm(counter wire.Counter, left mesh.Time) (late time.Duration, current bool) {
	f := s.log[counter%wire.Counter(len(s.log))]
	if counter+wire.Counter(len(s.log)) <= s.newest {
		// The card is further behind than the log goes back.
		s.extra = min(s.extra+overrunStep, maxExtra)
		return maxDeferral, true
	}
	if f.counter != counter || f.work < leastBurst {
		return 0, false
	}
	late, current = min(max(left.Sub(f.due), -f.work), maxExtra*f.work), counter >= s.since
	s.extra = min(max(s.extra+float64(late)/float64(max(stretchMemory, f.work)), 0), maxExtra)
	s.doubt += (max(0, -late)*3/2 - s.doubt) / 16
	// The frames written so far have had their share of this error.
	clear(s.log[:])
	s.work = 0
	return late, current
}
