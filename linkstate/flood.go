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
	// maxRequesters is the most neighbours that one update is owed to by name.
	maxRequesters = 4
)

// pending is a record that some neighbours on one interface may lack.
type pending struct {
	key recordKey
	// base is the oldest state that they are thought to hold.
	base sequence
	due  mesh.Time
	// everyone is set for news. Otherwise only the requesters lack it.
	everyone   bool
	requesters []*neighbor
	// senders holds each copy heard or sent.
	senders []source
	copies  int
	// For news that came as a repair, digest is the repairer's: neighbours
	// that share it need nothing.
	repaired bool
	digest   digest
}

// flooder holds one interface's pending records, at most one for each record stored.
type flooder struct {
	*port
	origin   *originator
	queue    []*pending
	queued   map[recordKey]*pending
	at, next mesh.Time
	scratch  []byte
}

// arrival is how a record came: from whom, with which digest, and whether as a repair.
type arrival struct {
	sender   source
	digest   digest
	repaired bool
}

// overhear notes a copy of a record that this node already holds.
func (f *flooder) overhear(u update, sender source) {
	if e := f.queued[u.key]; e != nil && (u.base <= e.base || e.everyone) && len(e.senders) < maxSenders {
		e.senders = append(e.senders, sender)
	}
}

// enqueue returns the record's entry in the queue, due no later than given.
func (f *flooder) enqueue(key recordKey, base sequence, due mesh.Time) *pending {
	e := f.queued[key]
	if e == nil {
		if f.queued == nil {
			f.queued = map[recordKey]*pending{}
		}
		e = &pending{key: key, base: base, due: due}
		f.queue, f.queued[key] = append(f.queue, e), e
	}
	e.base, e.due = min(e.base, base), min(e.due, due)
	f.schedule(&f.at, e.due)
	return e
}

// flood queues a new state of a record. via is nil for this node's own.
func (f *flooder) flood(now mesh.Time, key recordKey, base sequence, via *arrival) {
	if !f.up || len(f.neighbors.all) == 0 {
		return
	}
	due, fresh := now, f.queued[key] == nil
	if via != nil {
		due = f.between(now, f.wait()/8, f.wait())
	}
	e := f.enqueue(key, base, due)
	e.repaired = via != nil && via.repaired && (fresh || e.repaired)
	e.everyone, e.senders, e.copies = true, e.senders[:0], 0
	if via != nil {
		e.digest, e.senders = via.digest, append(e.senders, via.sender)
	}
}

// offer queues a record for a neighbour that holds only base.
func (f *flooder) offer(now mesh.Time, n *neighbor, key recordKey, base sequence) {
	e := f.enqueue(key, base, now)
	if !slices.Contains(e.requesters, n) && len(e.requesters) < maxRequesters {
		e.requesters = append(e.requesters, n)
	}
	e.senders, e.copies = e.senders[:0], 0
}

func (f *flooder) wait() time.Duration {
	return min(max(scale(f.airtime(f.controlRate, controlSize), float64(floodSlots*f.crowd)), minFloodWait), maxFloodWait)
}

// fill sends the first due record that is still worth sending, at the rate
// that informs most for its airtime, and with it the others worth sending at that rate.
func (f *flooder) fill(now mesh.Time, b *wire.Builder) {
	if f.at = max(f.relays.ready(now, f.share(relayShare)), f.next); f.at > now {
		return
	}
	var store [64]float64
	rate, full, news := -1, false, false
	for _, early := range [2]bool{false, true} {
		for _, e := range f.queue {
			if full || early && rate < 0 {
				break
			}
			// A record may leave early to share a frame, but its repeats stay apart.
			if (e.due > now) != early || early && (e.copies > 0 || e.due == mesh.Never) {
				continue
			}
			r, gains := f.db.find(e.key), f.gains(now, e, store[:])
			minGain := f.minGain(e)
			if r.seq == 0 || slices.Max(gains) < minGain {
				e.due = mesh.Never
				continue
			}
			if rate < 0 {
				rate = f.bestRate(gains, minGain)
				b.Rate = f.rates[rate]
			}
			if gains[rate] < minGain {
				continue
			}
			f.scratch = r.appendUpdate(f.scratch[:0], e.base, !e.everyone)
			if !b.Add(typeUpdate, wire.UseLinkState, f.scratch) {
				if full = !b.Empty(); !full {
					e.due, rate = mesh.Never, -1
				}
				continue
			}
			news = news || e.everyone
			e.senders = append(e.senders, sourceOf(f.endpoint(), b.Rate))
			if e.copies++; e.copies < maxCopies {
				e.due = f.between(now, f.wait(), 2*f.wait())
			} else {
				e.due = mesh.Never
			}
		}
	}
	if !b.Empty() {
		airtime := f.airtime(b.Rate, b.Size())
		f.relays.spend(airtime)
		if f.origin.massStart {
			f.next = f.about(now, scale(airtime, 1/f.share(massPeak)))
		} else if news {
			f.next = f.about(now, scale(airtime, 1/f.share(floodPeak)))
		}
	}
	f.prune()
}

// prune drops the finished entries and sets the timer for the rest.
func (f *flooder) prune() {
	f.at = mesh.Never
	f.queue = slices.DeleteFunc(f.queue, func(e *pending) bool {
		if f.at = min(f.at, e.due); e.due == mesh.Never {
			delete(f.queued, e.key)
		}
		return e.due == mesh.Never
	})
	if len(f.queue) == 0 {
		f.queue, f.queued = nil, nil // A map never shrinks by itself.
	}
}
