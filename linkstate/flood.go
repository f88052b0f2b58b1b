package linkstate

import (
	"slices"
	"time"

	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/wire"
)

const (
	// A copy is worth sending when it is expected to inform enough neighbours. In a
	// crowd airtime is dear and other copies are likely, so more are needed.
	gainPerNode         = 0.012
	leastGain, mostGain = 0.1, 0.5
	// maxCopies is the most times that a node sends one update.
	maxCopies = 6
	// maxSenders is the most copies of one update that a node remembers hearing.
	maxSenders = 16
	// No link is counted on for more than this: collisions are not in its estimate.
	surestDelivery = 0.95
	// A relay waits about floodSlots frames' time for each node in the crowd, to
	// hear whether others make its copy needless.
	floodSlots   = 4
	minFloodWait = 10 * time.Millisecond
	maxFloodWait = 150 * time.Millisecond
	// In a crowd, a neighbour whose links are still unknown is taken to hear this
	// share of the copies that others send.
	sparseCrowd     = 16
	presumedOverlap = 0.4
	// maxAskers is the most neighbours that one update is owed to by name.
	maxAskers = 4
)

// pending is a record that some neighbours on one interface may lack.
type pending struct {
	key recordKey
	// base is the oldest state that they are thought to hold.
	base sequence
	due  mesh.Time
	// everyone is set for news. Otherwise only the askers lack it.
	everyone bool
	askers   []*peer
	// senders holds each copy heard or sent.
	senders []source
	copies  int
	// For news that came as a repair, inStep is the repairer's digest: neighbours
	// that share it need nothing.
	repaired bool
	inStep   digest
}

// flooder holds one interface's pending records, at most one for each record stored.
type flooder struct {
	queue              []*pending
	queued             map[recordKey]*pending
	floodAt, nextFlood mesh.Time
}

func (s *State) store(now mesh.Time, r record) {
	if s.db.store(now, r) {
		s.viewChanged(now)
	}
	for _, p := range s.peers {
		if p.id == r.key.node() {
			s.readAudience(now, p)
		}
	}
}

func (s *State) receiveUpdate(now mesh.Time, p *peer, h wire.Header, rx wire.Reception, message []byte) error {
	u, err := parseUpdate(message)
	if err != nil {
		return err
	}
	old, sender := s.db.find(u.key), sourceOf(p.endpoint, actualRate(h, rx))
	switch order := u.compare(old.revision); {
	case order == 0:
		if e := p.port.queued[u.key]; e != nil && (u.base <= e.base || e.everyone) {
			e.heard(sender)
		}
	case order < 0:
		// Updates often cross, but an origin that is behind has restarted.
		if u.key.node() == p.id {
			s.offer(now, p, u.key, old.seq-1)
		}
	case u.key.node() == s.id:
		s.noticeOwn(now, u.heading)
	case s.db.full(u.key.node()):
	case u.base > old.seq:
		s.want(now, p, old.heading)
	default:
		r, ok := old.patched(u.seq, u.changes, u.base == 0)
		if !ok || r.sum != u.sum {
			if u.base == 0 {
				return wire.ErrMalformed
			}
			// The copy held here is of another boot.
			s.want(now, p, heading{key: u.key})
			break
		}
		repaired := u.repair && p.digest != s.db.digest
		s.store(now, r)
		s.countChurn(u.changes)
		s.answerRelayed(now, u)
		s.flood(now, u.key, old.seq, p, sender, repaired)
	}
	return nil
}

func (e *pending) heard(sender source) {
	if len(e.senders) < maxSenders {
		e.senders = append(e.senders, sender)
	}
}

// enqueue returns the record's entry in the queue, due no later than given.
func (o *port) enqueue(key recordKey, base sequence, due mesh.Time) *pending {
	e := o.queued[key]
	if e == nil {
		if o.queued == nil {
			o.queued = map[recordKey]*pending{}
		}
		e = &pending{key: key, base: base, due: due}
		o.queue, o.queued[key] = append(o.queue, e), e
	}
	e.base, e.due = min(e.base, base), min(e.due, due)
	o.schedule(&o.floodAt, e.due)
	return e
}

// flood queues a new state of a record on every interface. from is nil for this node's own.
func (s *State) flood(now mesh.Time, key recordKey, base sequence, from *peer, sender source, repaired bool) {
	for _, o := range s.ports {
		if !o.up || len(s.peers) == 0 {
			continue
		}
		due := now
		if from != nil {
			due = s.between(now, o.floodWait()/8, o.floodWait())
		}
		fresh := o.queued[key] == nil
		e := o.enqueue(key, base, due)
		e.repaired = repaired && (fresh || e.repaired)
		e.everyone, e.senders, e.copies = true, e.senders[:0], 0
		if from != nil {
			e.inStep = from.digest
			e.heard(sender)
		}
	}
}

// offer queues a record for a neighbour that holds only base.
func (s *State) offer(now mesh.Time, p *peer, key recordKey, base sequence) {
	e := p.port.enqueue(key, base, now)
	if !slices.Contains(e.askers, p) && len(e.askers) < maxAskers {
		e.askers = append(e.askers, p)
	}
	e.senders, e.copies = e.senders[:0], 0
}

func (o *port) floodWait() time.Duration {
	return min(max(scale(o.airtime(o.controlRate, controlSize), float64(floodSlots*o.crowd)), minFloodWait), maxFloodWait)
}

// lacks returns the chance that p has heard none of the copies so far.
func (s *State) lacks(now mesh.Time, p *peer, e *pending) float64 {
	asked := slices.Contains(e.askers, p)
	if !asked && (!e.everyone || p.id == e.key.node() || e.repaired && p.digest == e.inStep) {
		return 0
	}
	chance := 1.0
	for _, sender := range e.senders {
		switch sender.node() {
		case p.id:
			return 0
		case s.id:
			chance *= 1 - min(s.out(now, p, sender.rate()), surestDelivery)
		default:
			chance *= 1 - min(p.delivery(sender), surestDelivery)
			if len(p.hears) == 0 && p.port.crowd > sparseCrowd {
				chance *= 1 - presumedOverlap
			}
		}
	}
	return chance
}

// gains returns, for each of the port's rates, how many neighbours one more copy
// would inform. Each is counted against its best link from this neighbourhood,
// so a weak link is left to a better one, but used when it is a bridge.
func (s *State) gains(now mesh.Time, o *port, e *pending, gains []float64) []float64 {
	gains = gains[:len(o.rates)]
	clear(gains)
	for _, p := range s.peers {
		if p.port != o || !p.trusted || !p.linked() && now.Sub(p.lastHeard) > presumeFor {
			continue
		}
		chance := s.lacks(now, p, e)
		if chance < leastGain {
			continue
		}
		best := p.bestNearby
		if best == 0 {
			best = 1
		}
		if slices.Contains(e.askers, p) {
			// No one else will answer it, so the link to it is the best there is.
			var guess mesh.Rate
			if guess, best = s.rateTo(now, p); best == 0 {
				if e.copies == 0 {
					gains[slices.Index(o.rates, guess)]++
				}
				continue
			}
		}
		for i, r := range o.rates {
			gains[i] += chance * min(1, s.out(now, p, r)/best)
		}
	}
	return gains
}

// fillUpdates sends the first due record that is still worth sending, at the rate
// that informs most for its airtime, and with it the others worth sending at that rate.
func (s *State) fillUpdates(now mesh.Time, o *port, b *wire.Builder) {
	if o.floodAt = max(o.relays.ready(now, o.share(relayShare)), o.nextFlood); o.floodAt > now {
		return
	}
	var store [64]float64
	rate, full, minGain := -1, false, min(max(gainPerNode*float64(o.crowd), leastGain), mostGain)
	for _, early := range [2]bool{false, true} {
		for _, e := range o.queue {
			if full || early && rate < 0 {
				break
			}
			// A record may leave early to share a frame, but its repeats stay apart.
			if (e.due > now) != early || early && (e.copies > 0 || e.due == mesh.Never) {
				continue
			}
			r, gains := s.db.find(e.key), s.gains(now, o, e, store[:])
			if r.seq == 0 || slices.Max(gains) < minGain {
				e.due = mesh.Never
				continue
			}
			if rate < 0 {
				rate = o.bestRate(gains, minGain)
				b.Rate = o.rates[rate]
			}
			if gains[rate] < minGain {
				continue
			}
			s.scratch = r.appendUpdate(s.scratch[:0], e.base, !e.everyone)
			if !b.Add(typeUpdate, wire.UseLinkState, s.scratch) {
				if full = !b.Empty(); !full {
					e.due, rate = mesh.Never, -1
				}
				continue
			}
			e.senders = append(e.senders, sourceOf(endpoint{s.id, o.iface}, b.Rate))
			if e.copies++; e.copies < maxCopies {
				e.due = s.between(now, o.floodWait(), 2*o.floodWait())
			} else {
				e.due = mesh.Never
			}
		}
	}
	if !b.Empty() {
		airtime := o.airtime(b.Rate, b.Size())
		o.relays.spend(airtime)
		if s.origin.massStart {
			o.nextFlood = s.about(now, scale(airtime, 1/o.share(massPeak)))
		}
	}
	o.prune()
}

func (o *port) bestRate(gains []float64, minGain float64) (best int) {
	most := 0.0
	for i, informed := range gains {
		if value := informed / float64(o.airtime(o.rates[i], controlSize)); informed >= minGain && value > most {
			best, most = i, value
		}
	}
	return best
}

// prune drops the finished entries and sets the timer for the rest.
func (f *flooder) prune() {
	f.floodAt = mesh.Never
	f.queue = slices.DeleteFunc(f.queue, func(e *pending) bool {
		if f.floodAt = min(f.floodAt, e.due); e.due == mesh.Never {
			delete(f.queued, e.key)
		}
		return e.due == mesh.Never
	})
	if len(f.queue) == 0 {
		f.queue, f.queued = nil, nil // A map never shrinks by itself.
	}
}
