package linkstate

import (
	"slices"
	"time"

	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/wire"
)

const (
	// floodPeak is the share of the channel that news takes if everyone relays at once.
	floodPeak = 0.8
	// maxCopies is the most times that a node sends one update.
	maxCopies = 6
	// maxSenders is the most copies of one update that a node remembers hearing.
	maxSenders = 16
	// A relay waits about floodSlots frames' time for each node in the crowd, to
	// hear whether others make its copy needless.
	floodSlots   = 4
	minFloodWait = 10 * time.Millisecond
	maxFloodWait = 150 * time.Millisecond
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
		s.noteWithdrawals(now, u.changes)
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

// fillUpdates sends the first due record that is still worth sending, at the rate
// that informs most for its airtime, and with it the others worth sending at that rate.
func (s *State) fillUpdates(now mesh.Time, o *port, b *wire.Builder) {
	if o.floodAt = max(o.relays.ready(now, o.share(relayShare)), o.nextFlood); o.floodAt > now {
		return
	}
	var store [64]float64
	rate, full, news := -1, false, false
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
			minGain := s.minGain(o, e)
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
			news = news || e.everyone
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
		} else if news {
			o.nextFlood = s.about(now, scale(airtime, 1/o.share(floodPeak)))
		}
	}
	o.prune()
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
