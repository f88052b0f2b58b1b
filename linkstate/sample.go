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
	sampleAt mesh.Time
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
func (s *State) sweep(now mesh.Time, o *port) {
	if len(o.rates) > 1 && (o.swept == 0 || now.Sub(o.swept) > max(sweepGap, 10*o.probeInterval())) {
		o.unswept, o.swept = o.sampledRates(), now
		o.schedule(&o.sampleAt, s.about(now, minHurrySampleGap))
	}
}

// sampledRates has a bit for each rate but the base rate.
func (o *port) sampledRates() uint64 { return 1<<len(o.rates) - 2 }

// nextIn moves a cursor round to the next index in a set that is not empty.
func nextIn(set uint64, cursor *int) int {
	for {
		if *cursor = (*cursor + 1) % 64; set&(1<<*cursor) != 0 {
			return *cursor
		}
	}
}

// fillSample sends a padded probe at another rate. It carries greetings too,
// since interference can make a neighbour deaf to the slowest rate alone.
func (s *State) fillSample(now mesh.Time, o *port, b *wire.Builder) {
	all := o.sampledRates()
	plausible, hurried := o.plausible&all, o.hurried(now) || o.unswept != 0
	if plausible == 0 || o.hurried(now) || len(o.rates) <= fewRates {
		plausible = all
	}
	var i int
	explore := o.exploreDebt <= 0 && plausible != all && o.unswept == 0
	switch {
	case o.unswept != 0:
		i = nextIn(o.unswept, &o.explorer)
		o.unswept &^= 1 << i
	case explore:
		i = nextIn(all&^plausible, &o.explorer)
	default:
		i = nextIn(plausible, &o.cursor)
	}
	b.Rate = o.rates[i]
	share := o.share(probeShare) * (1 - baseShare)
	b.Add(typeProbe, wire.UseProbe, s.appendProbe(b.Scratch(), now, o, flagSample))
	s.addGreetings(o, b)
	least := b.Size() + wire.MessageOverhead
	size := min(dataSize, least+b.Room())
	for size > least && o.roundAirtime(plausible, size) > scale(sampleRound, share) {
		size = size * 3 / 4
	}
	if size > least {
		padding := b.Scratch()[:size-least]
		clear(padding)
		b.Add(typePadding, wire.UseProbe, padding)
	}
	airtime := o.airtime(b.Rate, b.Size())
	if o.exploreDebt = max(0, o.exploreDebt-airtime); explore {
		o.exploreDebt = exploitPerExplore * airtime
	}
	gap := scale(airtime, 1/share)
	if hurried {
		o.sampleAt = s.about(now, max(gap/hurry, minHurrySampleGap))
	} else {
		o.sampleAt = s.about(now, max(gap, minSampleGap))
	}
}

// roundAirtime is the airtime of one frame at each of a set of rates.
func (o *port) roundAirtime(set uint64, size int) (sum time.Duration) {
	for i, r := range o.rates {
		if set&(1<<i) != 0 {
			sum += o.airtime(r, size)
		}
	}
	return sum
}
