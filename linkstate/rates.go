package linkstate

import (
	"slices"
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
	// A busy neighbour that is quiet for quietAfter while data flows may have lost the rate.
	quietAfter = 250 * time.Millisecond
	quietUntil = 1200 * time.Millisecond
	// The control rate keeps this much of each fair neighbour's best delivery.
	controlKeeps = 0.9
	fairDelivery = 0.5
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

// ControlRate returns the fastest rate that every fair neighbour on the
// interface hears about as well as any other.
func (s *State) ControlRate(iface mesh.Iface) mesh.Rate {
	if o := s.port(iface); o != nil {
		return o.controlRate
	}
	return 0
}

// EffectiveRate returns the rate that neighbours hear when the interface is asked
// for one. It differs only where the driver ignores the request.
func (s *State) EffectiveRate(iface mesh.Iface, asked mesh.Rate) mesh.Rate {
	if o := s.port(iface); o != nil {
		return o.effective(asked)
	}
	return asked
}

func (o *port) effective(asked mesh.Rate) mesh.Rate {
	for _, swap := range o.heardAs {
		if swap.asked == asked {
			return swap.actual
		}
	}
	return asked
}

func (s *State) reviewRates(now mesh.Time, o *port) {
	s.reviewSwaps(o)
	if len(o.rates) == 1 {
		return
	}
	o.plausible = 0
	unheard, anyFair := uint64(0), false
	for _, p := range s.peers {
		if p.port != o || !p.linked() {
			continue
		}
		best := 0.0
		for _, r := range o.rates {
			best = max(best, s.out(now, p, r))
		}
		if i := slices.Index(o.rates, p.fastest(s.id)); i >= 0 {
			o.plausible |= 0b1111 << i >> 1 // One slower, itself, and two faster.
		}
		if i := slices.Index(o.rates, p.lostRate); i >= 0 && now.Sub(p.lostAt) < lostMemory {
			o.plausible |= 1 << i
		}
		// A weak neighbour counts too when it has no one better.
		if best >= fairDelivery*p.best && best > 0 {
			anyFair = true
			for i, r := range o.rates {
				if s.out(now, p, r) < controlKeeps*best || o.effective(r) != r {
					unheard |= 1 << i
				}
			}
		}
		s.checkQuiet(now, o, p)
	}
	o.controlRate = o.rates[0]
	for i, r := range o.rates {
		if anyFair && unheard&(1<<i) == 0 && r.Cost(controlSize) < o.controlRate.Cost(controlSize) {
			o.controlRate = r
		}
	}
}

// reviewSwaps believes that a rate is replaced when most of those who hear it
// say so, since a receiver's driver can be wrong too.
func (s *State) reviewSwaps(o *port) {
	o.heardAs = o.heardAs[:0]
	for _, p := range s.peers {
		for _, swap := range p.swaps[o.iface] {
			if o.effective(swap.asked) != swap.asked {
				continue
			}
			votes := 0
			for _, q := range s.peers {
				if q.linked() && slices.Contains(q.swaps[o.iface], swap) {
					votes++
				} else if q.linked() && q.delivery(sourceOf(endpoint{s.id, o.iface}, swap.asked)) > 0 {
					votes--
				}
			}
			if votes > 0 {
				o.heardAs = append(o.heardAs, swap)
			}
		}
	}
}

// checkQuiet probes early when a neighbour that was acknowledging or relaying
// has stopped. The probe's tallies show it what it has missed.
func (s *State) checkQuiet(now mesh.Time, o *port, p *peer) {
	quiet := now.Sub(p.lastTraffic)
	if quiet < quietAfter && now.Sub(o.lastFastData) < quietAfter {
		s.reviewAt = min(s.reviewAt, now.Add(max(quietAfter-quiet, quietAfter/4)))
	}
	if p.lastTraffic == 0 || quiet < quietAfter || quiet > quietUntil || now.Sub(p.checked) < quietAfter {
		return
	}
	if o.lastFastData.Sub(p.lastTraffic) < quietAfter/2 || s.out(now, p, o.dataRate) < fairDelivery || p.bestIn() < fairDelivery {
		return
	}
	if o.greetings.ready(now, o.share(greetShare)) == now {
		o.greetings.spend(o.airtime(o.rates[0], int(o.probeBytes)))
		p.checked = now
		o.schedule(&o.probeAt, now)
	}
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
