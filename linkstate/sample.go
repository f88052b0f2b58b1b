package linkstate

import (
	"math/bits"
	"time"

	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/wire"
)

const (
	minSampleGap      = 100 * time.Millisecond
	minHurrySampleGap = 10 * time.Millisecond
	// Samples are as large as lets each plausible rate have one in sampleRound. Where
	// some are lost, a short one says little about a long frame, and the round is longer.
	sampleRound, lossyRound = 1500 * time.Millisecond, 6 * time.Second
	lossyDelivery           = 0.95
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
	// These have a bit for each index into rates: those worth sampling, those that some
	// neighbour hears only at times, and those that the sweep in progress has yet to sample.
	plausible, lossy, unswept uint64
	swept                     mesh.Time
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
	i, sweeping := 0, s.unswept != 0
	explore := s.exploreDebt <= 0 && plausible != all && !sweeping
	switch {
	case sweeping:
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
	round := sampleRound
	if sweeping {
		round = 0 // What still works is soonest found, and told in one update, with the shortest.
	} else if s.lossy&(1<<i) != 0 && now >= s.prober.eagerUntil {
		round = lossyRound
	}
	each := scale(round, share) / time.Duration(bits.OnesCount64(plausible))
	for size > least && s.airtime(b.Rate, size) > each {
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
