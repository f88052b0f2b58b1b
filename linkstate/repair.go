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
	repairDelay = 300 * time.Millisecond
	// Repairs with one neighbour back off while they achieve nothing.
	minRepairGap = 250 * time.Millisecond
	maxRepairGap = 30 * time.Second
	// A step is repeated until it has probably arrived, at most maxRepairTries times.
	maxRepairTries = 8
	repairRetry    = 60 * time.Millisecond
	maxRequests    = 64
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
	// The next summary covers these buckets in full, and the requested records.
	buckets  bucketSet
	requests []heading

	// differs is when the digests began to differ, or zero.
	differs mesh.Time
	// next is the earliest start of another repair, gap after the last.
	next mesh.Time
	gap  time.Duration
	// ours and theirs are the digests when the last one started.
	ours, theirs digest
}

// repairer runs the repairs with one interface's neighbours.
type repairer struct {
	*port
	origin   *originator
	at, next mesh.Time
}

// compareDigest starts a repair when a neighbour's digest keeps differing.
func (p *repairer) compareDigest(now mesh.Time, n *neighbor, theirs digest) {
	r, steady := &n.repair, n.digest == theirs
	n.digest = theirs
	if theirs == p.db.digest {
		*r = repair{}
		return
	}
	if r.differs == 0 {
		r.differs = now
	}
	delay := repairDelay + 2*p.flooder.wait()
	if !steady {
		delay *= 3
	}
	if p.origin.massStart {
		delay += 2 * p.origin.updateGap(massShare)
	}
	if now.Sub(r.differs) < delay || now < r.next || now < p.next || r.step != stepNone || !n.linked() || p.flooder.backlogged() {
		return
	}
	_, out := n.rateTo(now)
	// The better the link, the likelier it is the one used. A neighbour that does
	// not advertise this node may only seem not to, from an old record.
	chance := max(out*n.bestIn(), 0.05)
	if p.rand.Float64() > chance*float64(now.Sub(r.differs))/float64(delay) {
		return
	}
	if r.ours == p.db.digest && r.theirs == theirs || out == 0 {
		r.gap, n.baseRateUntil = min(max(r.gap*3/2, minRepairGap), maxRepairGap), now.Add(baseRateFor)
	} else {
		r.gap = minRepairGap
	}
	r.ours, r.theirs, r.next = p.db.digest, theirs, now.Add(r.gap)
	p.next = now.Add(minRepairGap)
	if len(p.db.all) <= 2*bucketRecords {
		r.buckets = bucketSet{}
		r.buckets.add(0)
		p.startStep(now, n, stepSummary)
	} else {
		p.startStep(now, n, stepDigests)
	}
}

func (p *repairer) startStep(now mesh.Time, n *neighbor, next step) {
	r, tries := &n.repair, 1
	if _, out := n.rateTo(now); out > 0 {
		tries = min(int(math.Round(1/out)), maxRepairTries)
	}
	r.step, r.tries, r.due = next, tries, p.between(now, 0, p.flooder.wait()/4)
	p.schedule(&p.at, r.due)
}

// request asks n for a record, of which this node holds the state in have.
func (p *repairer) request(now mesh.Time, n *neighbor, have heading) {
	r := &n.repair
	if i := slices.IndexFunc(r.requests, func(h heading) bool { return h.key == have.key }); i >= 0 {
		r.requests[i] = have
	} else if len(r.requests) < maxRequests {
		r.requests = append(r.requests, have)
	}
	if r.step != stepSummary {
		r.buckets = bucketSet{}
		p.startStep(now, n, stepSummary)
	}
}

func (p *repairer) fill(now mesh.Time, b *wire.Builder) {
	if p.at = p.relays.ready(now, p.share(relayShare)); p.at > now {
		return
	}
	p.at = mesh.Never
	for n := range p.heard() {
		r := &n.repair
		if r.step == stepNone {
			continue
		}
		if r.due <= now && b.Empty() {
			if r.step == stepDigests {
				b.Add(typeDigests, wire.UseLinkState, p.db.appendDigests(wire.AppendID(b.Scratch(), n.id)))
			} else {
				p.addSummary(n, b)
			}
			if !b.Empty() {
				b.Rate, _ = n.rateTo(now)
				p.relays.spend(p.airtime(b.Rate, b.Size()))
			}
			if r.tries, r.due = r.tries-1, p.about(now, repairRetry); r.tries == 0 || b.Empty() {
				r.step, r.requests = stepNone, nil
				continue
			}
		}
		p.at = min(p.at, r.due)
	}
}
