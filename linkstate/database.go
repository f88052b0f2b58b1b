package linkstate

import (
	"iter"
	"slices"
	"time"

	"github.com/soarmesh/soarmesh/mesh"
)

// MaxNodes is the most nodes whose advertisements a node keeps, its own included.
const MaxNodes = 2048

// maxAge is how long an advertisement outlives the last path from its node.
const maxAge = 10 * time.Minute

// advertisement is all that one node has flooded.
type advertisement struct {
	id mesh.NodeID
	// parts is indexed by part. A record with no sequence number is a gap.
	parts []record
	// current is whether advertised links lead from that node to this one. Only
	// then could news of it arrive, so only then does it count.
	current bool
	// seen is when it was last known to be current, or was first stored.
	seen mesh.Time
}

// fields yields the live fields of every part.
func (a *advertisement) fields() iter.Seq[field] {
	return func(yield func(field) bool) {
		for i := range a.parts {
			for f := range a.parts[i].fields.all() {
				if f.live() && !yield(f) {
					return
				}
			}
		}
	}
}

// database holds the newest known advertisement of each node.
type database struct {
	self *advertisement
	byID map[mesh.NodeID]*advertisement
	all  []*advertisement
	// awaited holds the senders that current nodes hear and that have no advertisement yet.
	awaited map[mesh.NodeID]struct{}
	// digest and current cover the current advertisements.
	digest  digest
	current int
	// stale is set when a link has gone, so some nodes may no longer be current.
	stale bool
}

// digest sums up a set of records, in any order.
type digest uint32

func (h heading) digest() digest {
	if h.seq == 0 {
		return 0
	}
	return digest(mix(mix(uint64(h.key)) ^ uint64(h.seq)<<32 ^ uint64(h.sum)))
}

// mix is the finalizer of SplitMix64.
func mix(x uint64) uint64 {
	x = (x ^ x>>30) * 0xbf58476d1ce4e5b9
	x = (x ^ x>>27) * 0x94d049bb133111eb
	return x ^ x>>31
}

func newDatabase(id mesh.NodeID) database {
	self := &advertisement{id: id, current: true}
	return database{
		self: self, byID: map[mesh.NodeID]*advertisement{id: self}, all: []*advertisement{self},
		awaited: map[mesh.NodeID]struct{}{}, current: 1,
	}
}

// find returns the stored record, which is valid until the next store, or an empty one.
func (d *database) find(key recordKey) record {
	if a := d.byID[key.node()]; a != nil && key.part() < len(a.parts) {
		return a.parts[key.part()]
	}
	return record{heading: heading{key: key}}
}

func (d *database) isCurrent(id mesh.NodeID) bool {
	a := d.byID[id]
	return a != nil && a.current
}

// full reports whether there is no room for a node's advertisement.
func (d *database) full(id mesh.NodeID) bool { return len(d.all) >= MaxNodes && d.byID[id] == nil }

// store keeps a record, and reports whether the graph may have changed.
func (d *database) store(now mesh.Time, r record) (visible bool) {
	id := r.key.node()
	a := d.byID[id]
	if a == nil {
		a = &advertisement{id: id, seen: now}
		d.byID[id], d.all = a, append(d.all, a)
	}
	for len(a.parts) <= r.key.part() {
		a.parts = append(a.parts, record{heading: heading{key: keyOf(id, len(a.parts))}})
	}
	old := a.parts[r.key.part()]
	a.parts[r.key.part()] = r
	if !a.current {
		if _, visible = d.awaited[id]; visible {
			delete(d.awaited, id)
			d.reach(id)
		}
		return visible
	}
	d.digest ^= old.digest() ^ r.digest()
	for was, is := range align(old.fields, r.fields) {
		had, has := was != nil && was.live(), is != nil && is.live()
		switch {
		case has && (!had || !slices.Equal(was, is)):
			visible = visible || is.kind().inGraph()
			if from, ok := is.about(kindLink); ok {
				d.reach(from.id)
			}
		case had && !has:
			visible = visible || was.kind().inGraph()
			d.stale = d.stale || was.kind() == kindLink
		}
	}
	return visible
}

// reach makes a node current, and with it everyone whom it hears.
func (d *database) reach(id mesh.NodeID) {
	for queue := append(make([]mesh.NodeID, 0, 32), id); len(queue) > 0; {
		id, queue = queue[len(queue)-1], queue[:len(queue)-1]
		a := d.byID[id]
		if a == nil && len(d.awaited) < MaxNodes {
			d.awaited[id] = struct{}{}
		} else if a == nil {
			d.stale = true
		}
		if a == nil || a.current {
			continue
		}
		a.current = true
		d.current++
		for i := range a.parts {
			d.digest ^= a.parts[i].digest()
		}
		for f := range a.fields() {
			if from, ok := f.about(kindLink); ok {
				queue = append(queue, from.id)
			}
		}
	}
}

// settle works out afresh who is current, if a link has gone.
func (d *database) settle(now mesh.Time) {
	if !d.stale {
		return
	}
	for _, a := range d.all {
		if a.current {
			a.current, a.seen = false, now
		}
	}
	clear(d.awaited)
	d.digest, d.current, d.stale = 0, 0, false
	d.reach(d.self.id)
}

// age forgets the nodes that have long been cut off, and sooner when room is short.
func (d *database) age(now mesh.Time) {
	if d.current == len(d.all) {
		return
	}
	limit := maxAge
	if len(d.all) >= MaxNodes {
		limit = 5 * time.Second
	}
	d.all = slices.DeleteFunc(d.all, func(a *advertisement) bool {
		expired := !a.current && now.Sub(a.seen) > limit
		if expired {
			delete(d.byID, a.id)
		}
		return expired
	})
}
