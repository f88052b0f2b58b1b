package linkstate

import (
	"encoding/binary"
	"math"
	"time"

	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/wire"
)

const (
	minProbeInterval = 250 * time.Millisecond
	intervalUnit     = 10 * time.Millisecond
	maxProbeInterval = math.MaxUint16 * intervalUnit

	// For warmUp after it starts, an interface probes up to hurry times as fast.
	// For the first eagerFor it asks its neighbours to do the same.
	warmUp           = 10 * time.Second
	eagerFor         = 2 * time.Second
	followFor        = 500 * time.Millisecond
	hurry            = 12
	minHurryInterval = 80 * time.Millisecond

	// With several rates, probes at the base rate get this much of probeShare.
	baseShare = 0.45
	// tallyReports is how many probes repeat a tally after it last moved.
	tallyReports = 3

	flagEager = 0x01
	// flagSample marks a probe that is not at the sender's base rate.
	flagSample = 0x02
	probeSize  = 9
	tallySize  = 3
)

// prober times one interface's probes at its base rate, and its samples of the others.
type prober struct {
	// A probe may ride in another frame from rideFrom, and needs its own at probeAt.
	rideFrom, probeAt                  mesh.Time
	eagerUntil, warmUntil, followUntil mesh.Time
	// probeBytes is the mean size of a probe's frame.
	probeBytes float64
	sampler
}

func (s *State) startProbing(now mesh.Time, o *port) {
	o.prober = prober{
		probeAt: mesh.Never, eagerUntil: now.Add(eagerFor), warmUntil: now.Add(warmUp),
		probeBytes: wire.Overhead + wire.MessageOverhead + probeSize, sampler: sampler{sampleAt: mesh.Never},
	}
	o.schedule(&o.probeAt, s.between(now, 0, minHurryInterval/4))
	if len(o.rates) > 1 {
		o.schedule(&o.sampleAt, s.about(now, minHurryInterval))
	}
}

func (o *port) hurried(now mesh.Time) bool { return now < o.warmUntil || now < o.followUntil }

// probeInterval is the mean time between probes that the budget allows.
func (o *port) probeInterval() time.Duration {
	share := o.share(probeShare)
	if len(o.rates) > 1 {
		share *= baseShare
	}
	return min(max(scale(o.airtime(o.rates[0], int(o.probeBytes)), 1/share), minProbeInterval), maxProbeInterval)
}

func (s *State) fillProbe(now mesh.Time, o *port, b *wire.Builder) {
	b.Rate = o.rates[0]
	s.addProbe(now, o, b)
	s.addGreetings(o, b)
	o.probeBytes += (float64(b.Size()) - o.probeBytes) / 4
}

func (s *State) addProbe(now mesh.Time, o *port, b *wire.Builder) bool {
	if b.Room() < probeSize+tallySize*len(o.sent) {
		return false
	}
	interval := o.probeInterval()
	m := s.appendProbe(b.Scratch(), now, o, 0)
	for i := range o.sent {
		if at := &o.sent[i]; at.reports > 0 && at.rate != b.Rate {
			m = binary.BigEndian.AppendUint16(append(m, byte(at.rate)), uint16(at.tally))
			m[probeSize-1]++
			at.reports--
		}
	}
	b.Add(typeProbe, wire.UseProbe, m)
	if o.hurried(now) {
		interval = max(interval/hurry, minHurryInterval)
	}
	o.probeAt = s.about(now, interval)
	o.rideFrom = o.probeAt.Add(-interval / 4)
	if len(o.answers) > 0 || s.challengesWait(o) {
		// A full data frame would have no room for them.
		o.rideFrom = mesh.Never
	}
	return true
}

// appendProbe appends a probe that has no tallies yet.
func (s *State) appendProbe(m []byte, now mesh.Time, o *port, flags byte) []byte {
	if now < o.eagerUntil {
		flags |= flagEager
	}
	m = binary.BigEndian.AppendUint32(append(m, flags), uint32(s.db.digest))
	m = binary.BigEndian.AppendUint16(m, uint16(o.probeInterval()/intervalUnit))
	return append(m, byte(min(o.nearby, math.MaxUint8)), 0)
}

func (s *State) challengesWait(o *port) bool {
	for _, p := range s.peers {
		if p.port == o && p.challenge.tries > 0 {
			return true
		}
	}
	return false
}

func (s *State) receiveProbe(now mesh.Time, p *peer, h wire.Header, message []byte) error {
	r := wire.NewReader(message)
	flags, theirs, interval, crowd := r.Uint8(), digest(r.Uint32()), r.Uint16(), r.Uint8()
	tallies := r.Bytes(tallySize * int(r.Uint8()))
	if r.Err() != nil {
		return wire.ErrMalformed
	}
	p.interval, p.crowd = max(time.Duration(interval)*intervalUnit, minProbeInterval), int(crowd)
	if flags&flagSample == 0 {
		p.probeRate = h.Rate
	}
	for ; len(tallies) > 0; tallies = tallies[tallySize:] {
		if e := p.estimate(mesh.Rate(tallies[0])); e != nil && e.asked != h.Rate {
			e.report(wire.Tally(binary.BigEndian.Uint16(tallies[1:])), h.Counter)
			if e.failed(now, p.tolerance()) {
				p.rateFailed(now, e)
				s.reviewSoon(now)
			}
		}
	}
	if flags&flagEager != 0 {
		s.follow(now, p)
	}
	s.compareDigest(now, p, theirs)
	return nil
}

// follow hurries for a neighbour that has just started. One that never stops
// asking gets its way only once in each warmUp.
func (s *State) follow(now mesh.Time, p *peer) {
	if p.eagerSince <= p.met || now.Sub(p.eagerSince) > warmUp {
		p.eagerSince = max(now, p.met+1)
	}
	if o := p.port; now.Sub(p.eagerSince) < eagerFor {
		if !o.hurried(now) {
			o.schedule(&o.probeAt, s.between(now, 0, minHurryInterval))
			s.sweep(now, o)
		}
		o.followUntil = now.Add(max(followFor, 3*o.probeInterval()/hurry))
	}
}

// rateFailed ends the link at one rate. The rates not heard since may have gone
// with it, and trying them one by one would take seconds.
func (p *peer) rateFailed(now mesh.Time, failed *estimate) {
	if failed.advertised.delivery() >= fairDelivery {
		p.waryUntil = now.Add(waryFor)
	}
	for i := range p.estimates {
		e := &p.estimates[i]
		if failed.advertised > 0 && e.lastHit <= failed.lastHit.Add(minOutage/2) && e.asked != p.probeRate {
			e.doubted = true
		}
	}
	failed.forget()
}
