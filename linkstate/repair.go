package linkstate

import (
	"math"
	"slices"
	"time"

	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/wire"
)

const (
	// Digests must differ for this long before a repair starts: a flood may be on its way.
	repairPatience = 300 * time.Millisecond
	// Repairs with one neighbour back off while they achieve nothing.
	minRepairGap = 250 * time.Millisecond
	maxRepairGap = 30 * time.Second
	// A step is repeated until it has probably arrived, at most maxRepairTries times.
	maxRepairTries = 8
	repairRetry    = 60 * time.Millisecond
	maxWants       = 64
)

// step is the next message of a repair.
type step uint8

const (
	stepNone step = iota
	stepDigests
	stepSummary
)

// repair is the exchange that finds how two neighbours' databases differ: digests
// of buckets one way, a summary of the differing buckets back, and then updates.
type repair struct {
	step  step
	due   mesh.Time
	tries int
	// The next summary covers these buckets in full, and the wanted records.
	buckets bucketSet
	wants   []heading

	// differs is when the digests began to differ, or zero.
	differs mesh.Time
	// next is the earliest start of another repair, gap after the last.
	next mesh.Time
	gap  time.Duration
	// ours and theirs are the digests when the last one started.
	ours, theirs digest
}

// compareDigest starts a repair when a neighbour's digest keeps differing.
func (s *State) compareDigest(now mesh.Time, p *peer, theirs digest) {
	r, o, steady := &p.repair, p.port, p.digest == theirs
	p.digest = theirs
	if theirs == s.db.digest {
		*r = repair{}
		return
	}
	if r.differs == 0 {
		r.differs = now
	}
	patience := repairPatience + 2*o.floodWait()
	if !steady {
		patience *= 3
	}
	if s.origin.massStart {
		patience += 2 * s.updateGap(massShare)
	}
	if now.Sub(r.differs) < patience || now < r.next || now < o.nextCompare || r.step != stepNone || !p.linked() || o.backlogged() {
		return
	}
	_, out := s.rateTo(now, p)
	// The better the link, the likelier it is the one used. A neighbour that does
	// not advertise this node may only seem not to, from an old record.
	chance := max(out*p.bestIn(), 0.05)
	if s.rand.Float64() > chance*float64(now.Sub(r.differs))/float64(patience) {
		return
	}
	if r.ours == s.db.digest && r.theirs == theirs || out == 0 {
		r.gap, p.waryUntil = min(max(r.gap*3/2, minRepairGap), maxRepairGap), now.Add(waryFor)
	} else {
		r.gap = minRepairGap
	}
	r.ours, r.theirs, r.next = s.db.digest, theirs, now.Add(r.gap)
	o.nextCompare = now.Add(minRepairGap)
	if len(s.db.all) <= 2*bucketRecords {
		r.buckets = bucketSet{}
		r.buckets.add(0)
		s.startStep(now, p, stepSummary)
	} else {
		s.startStep(now, p, stepDigests)
	}
}

func (s *State) startStep(now mesh.Time, p *peer, next step) {
	r, tries := &p.repair, 1
	if _, out := s.rateTo(now, p); out > 0 {
		tries = min(int(math.Round(1/out)), maxRepairTries)
	}
	r.step, r.tries, r.due = next, tries, s.between(now, 0, p.port.floodWait()/4)
	p.port.schedule(&p.port.repairAt, r.due)
}

// want asks p for a record, of which this node holds the state in have.
func (s *State) want(now mesh.Time, p *peer, have heading) {
	r := &p.repair
	if i := slices.IndexFunc(r.wants, func(h heading) bool { return h.key == have.key }); i >= 0 {
		r.wants[i] = have
	} else if len(r.wants) < maxWants {
		r.wants = append(r.wants, have)
	}
	if r.step != stepSummary {
		r.buckets = bucketSet{}
		s.startStep(now, p, stepSummary)
	}
}

func (s *State) fillRepair(now mesh.Time, o *port, b *wire.Builder) {
	if o.repairAt = o.relays.ready(now, o.share(relayShare)); o.repairAt > now {
		return
	}
	o.repairAt = mesh.Never
	for _, p := range s.peers {
		r := &p.repair
		if p.port != o || r.step == stepNone {
			continue
		}
		if r.due <= now && b.Empty() {
			if r.step == stepDigests {
				b.Add(typeDigests, wire.UseLinkState, s.db.appendDigests(wire.AppendID(b.Scratch(), p.id)))
			} else {
				s.addSummary(p, b)
			}
			if !b.Empty() {
				b.Rate, _ = s.rateTo(now, p)
				o.relays.spend(o.airtime(b.Rate, b.Size()))
			}
			if r.tries, r.due = r.tries-1, s.about(now, repairRetry); r.tries == 0 || b.Empty() {
				r.step, r.wants = stepNone, nil
				continue
			}
		}
		o.repairAt = min(o.repairAt, r.due)
	}
}
