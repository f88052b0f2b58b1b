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

// prober sends one interface's probes at its base rate, and reads the neighbours'.
type prober struct {
	*port
	// A probe may ride in another frame from rideFrom, and needs its own from at.
	rideFrom, at                       mesh.Time
	eagerUntil, warmUntil, followUntil mesh.Time
	// probeBytes is the mean size of a probe's frame.
	probeBytes float64
}

func (o *port) startProbing(now mesh.Time) {
	o.prober = prober{
		port: o, at: mesh.Never, eagerUntil: now.Add(eagerFor), warmUntil: now.Add(warmUp),
		probeBytes: wire.Overhead + wire.MessageOverhead + probeSize,
	}
	o.schedule(&o.prober.at, o.between(now, 0, minHurryInterval/4))
	o.sampler = sampler{port: o, at: mesh.Never}
	if len(o.rates) > 1 {
		o.schedule(&o.sampler.at, o.about(now, minHurryInterval))
	}
}

func (p *prober) hurried(now mesh.Time) bool { return now < p.warmUntil || now < p.followUntil }

// interval is the mean time between probes that the budget allows.
func (p *prober) interval() time.Duration {
	share := p.share(probeShare)
	if len(p.rates) > 1 {
		share *= baseShare
	}
	return min(max(scale(p.airtime(p.rates[0], int(p.probeBytes)), 1/share), minProbeInterval), maxProbeInterval)
}

func (p *prober) fill(now mesh.Time, b *wire.Builder) {
	b.Rate = p.rates[0]
	p.add(now, b)
	p.handshaker.add(b)
	p.probeBytes += (float64(b.Size()) - p.probeBytes) / 4
}

func (p *prober) piggyback(now mesh.Time, b *wire.Builder) {
	if now >= p.rideFrom && b.Rate == p.rates[0] && b.Receiver == mesh.Broadcast && p.add(now, b) {
		p.reschedule()
	}
}

func (p *prober) add(now mesh.Time, b *wire.Builder) bool {
	size := probeSize + tallySize*len(p.sent)
	if p.unicasts() {
		size++
	}
	if b.Room() < size {
		return false
	}
	interval := p.interval()
	m := p.appendProbe(b.Scratch(), now, 0)
	for i := range p.sent {
		if at := &p.sent[i]; at.reports > 0 && at.rate != b.Rate {
			m = binary.BigEndian.AppendUint16(append(m, byte(at.rate)), uint16(at.tally))
			m[probeSize-1]++
			at.reports--
		}
	}
	if p.unicasts() {
		m = append(m, byte(math.MaxUint8*min(1, p.unicast.share(loadMemory))))
	}
	b.Add(typeProbe, wire.UseProbe, m)
	if p.hurried(now) {
		interval = max(interval/hurry, minHurryInterval)
	}
	p.at = p.about(now, interval)
	p.rideFrom = p.at.Add(-interval / 4)
	if p.handshaker.pending(false) {
		// A full data frame would have no room for the handshake.
		p.rideFrom = mesh.Never
	}
	return true
}

// appendProbe appends a probe that has no tallies yet.
func (p *prober) appendProbe(m []byte, now mesh.Time, flags byte) []byte {
	if now < p.eagerUntil {
		flags |= flagEager
	}
	m = binary.BigEndian.AppendUint32(append(m, flags), uint32(p.db.digest))
	m = binary.BigEndian.AppendUint16(m, uint16(p.interval()/intervalUnit))
	return append(m, byte(min(p.nearby, math.MaxUint8)), 0)
}

func (p *prober) receive(now mesh.Time, n *neighbor, h wire.Header, message []byte) error {
	r := wire.NewReader(message)
	flags, theirs, interval, crowd := r.Uint8(), digest(r.Uint32()), r.Uint16(), r.Uint8()
	tallies := r.Bytes(tallySize * int(r.Uint8()))
	if r.Err() != nil {
		return wire.ErrMalformed
	}
	n.interval, n.crowd = max(time.Duration(interval)*intervalUnit, minProbeInterval), int(crowd)
	if flags&flagSample == 0 {
		n.probeRate, n.unicastShare = h.Rate, 0
		if r.Len() > 0 {
			n.unicastShare = float64(r.Uint8()) / math.MaxUint8
		}
	}
	for ; len(tallies) > 0; tallies = tallies[tallySize:] {
		if rate := mesh.Rate(tallies[0]); rate != h.Rate {
			n.report(now, rate, wire.Tally(binary.BigEndian.Uint16(tallies[1:])), h.Counter)
		}
	}
	if flags&flagEager != 0 {
		p.follow(now, n)
	}
	p.repairer.compareDigest(now, n, theirs)
	return nil
}

// follow hurries for a neighbour that has just started. One that never stops
// asking gets its way only once in each warmUp.
func (p *prober) follow(now mesh.Time, n *neighbor) {
	if n.eagerSince <= n.since || now.Sub(n.eagerSince) > warmUp {
		n.eagerSince = max(now, n.since+1)
	}
	if now.Sub(n.eagerSince) < eagerFor {
		if !p.hurried(now) {
			p.schedule(&p.at, p.between(now, 0, minHurryInterval))
			p.sampler.sweep(now)
		}
		p.followUntil = now.Add(max(followFor, 3*p.interval()/hurry))
	}
}
