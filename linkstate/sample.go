package linkstate

import (
	"time"

	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/wire"
)

const (
	minSampleGap      = 100 * time.Millisecond
	minHurrySampleGap = 10 * time.Millisecond
	// Samples are as large as lets each plausible rate have one in sampleRound.
	sampleRound = 1500 * time.Millisecond
	// A quarter of the samples' airtime goes to rates that do not look plausible,
	// unless there are only fewRates in all.
	exploitPerExplore = 3
	fewRates          = 4
	// A rate that a neighbour has lost stays plausible for lostMemory.
	lostMemory = 10 * time.Minute
	// sweepGap is the least time between two quick passes over all the rates.
	sweepGap = 5 * time.Second
)

// sampler measures the rates above the base rate.
type sampler struct {
	*port
	at mesh.Time
	// plausible has a bit for each index into rates, and unswept one for each
	// that the sweep in progress has yet to sample.
	plausible, unswept uint64
	swept              mesh.Time
	// exploreDebt is the airtime owed to plausible rates before another is explored.
	exploreDebt time.Duration
	// The last indexes sampled among the plausible rates and the others.
	cursor, explorer int

	lastFastData mesh.Time
	dataRate     mesh.Rate
}

// sweep samples every rate once, soon.
func (s *sampler) sweep(now mesh.Time) {
	if len(s.rates) > 1 && (s.swept == 0 || now.Sub(s.swept) > max(sweepGap, 10*s.prober.interval())) {
		s.unswept, s.swept = s.sampledRates(), now
		s.schedule(&s.at, s.about(now, minHurrySampleGap))
	}
}

// sampledRates has a bit for each rate but the base rate.
func (s *sampler) sampledRates() uint64 { return 1<<len(s.rates) - 2 }

// nextIn moves a cursor round to the next index in a set that is not empty.
func nextIn(set uint64, cursor *int) int {
	for {
		if *cursor = (*cursor + 1) % 64; set&(1<<*cursor) != 0 {
			return *cursor
		}
	}
}

// fill sends a padded probe at another rate. It carries handshakes too,
// since interference can make a neighbour deaf to the slowest rate alone.
func (s *sampler) fill(now mesh.Time, b *wire.Builder) {
	all := s.sampledRates()
	plausible, hurried := s.plausible&all, s.prober.hurried(now) || s.unswept != 0
	if plausible == 0 || s.prober.hurried(now) || len(s.rates) <= fewRates {
		plausible = all
	}
	var i int
	explore := s.exploreDebt <= 0 && plausible != all && s.unswept == 0
	switch {
	case s.unswept != 0:
		i = nextIn(s.unswept, &s.explorer)
		s.unswept &^= 1 << i
	case explore:
		i = nextIn(all&^plausible, &s.explorer)
	default:
		i = nextIn(plausible, &s.cursor)
	}
	b.Rate = s.rates[i]
	share := s.share(probeShare) * (1 - baseShare)
	b.Add(typeProbe, wire.UseProbe, s.prober.appendProbe(b.Scratch(), now, flagSample))
	s.handshaker.add(b)
	least := b.Size() + wire.MessageOverhead
	size := min(dataSize, least+b.Room())
	for size > least && s.roundAirtime(plausible, size) > scale(sampleRound, share) {
		size = size * 3 / 4
	}
	if size > least {
		padding := b.Scratch()[:size-least]
		clear(padding)
		b.Add(typePadding, wire.UseProbe, padding)
	}
	airtime := s.airtime(b.Rate, b.Size())
	if s.exploreDebt = max(0, s.exploreDebt-airtime); explore {
		s.exploreDebt = exploitPerExplore * airtime
	}
	gap := scale(airtime, 1/share)
	if hurried {
		s.at = s.about(now, max(gap/hurry, minHurrySampleGap))
	} else {
		s.at = s.about(now, max(gap, minSampleGap))
	}
}

// roundAirtime is the airtime of one frame at each of a set of rates.
func (s *sampler) roundAirtime(set uint64, size int) (sum time.Duration) {
	for i, r := range s.rates {
		if set&(1<<i) != 0 {
			sum += s.airtime(r, size)
		}
	}
	return sum
}
