package prior

import (
	"maps"
	"math"
	"time"

	"github.com/soarmesh/soarmesh/mesh"
)

// distance is a count of half hops.
type distance uint8

const (
	oneHop distance = 2
	far    distance = math.MaxUint8
)

func (d distance) plus(e distance) distance { return d + min(e, far-d) }

const (
	utxThreshold = 3
	round        = time.Second
	maxEntries   = 1024
	entryExpiry  = 20 * time.Second
)

// neighbor is a node, and the interface that it was heard on.
type neighbor struct {
	id    mesh.NodeID
	iface mesh.Iface
}

// entry is what a node knows of its way to one end of a flow.
type entry struct {
	// Packets come by many ways, so the distance is the least of this round and the last.
	current, last distance
	began, heard  mesh.Time
	// forwarder is the prioritised one, and utx counts against it.
	forwarder neighbor
	utx       int
}

func (e *entry) distance() distance { return min(e.current, e.last) }

// observe takes the distance that one packet has come.
func (e *entry) observe(now mesh.Time, d distance) {
	if age := now.Sub(e.began); age >= round {
		e.last, e.current, e.began = e.current, far, now
		if age >= 4*round {
			e.last = far
		}
	}
	e.current, e.heard = min(e.current, d), now
}

// restart forgets all but what a flood has just shown.
func (e *entry) restart(now mesh.Time, d distance, via neighbor) {
	*e = entry{current: d, last: far, began: now, heard: now, forwarder: via}
}

// count is the paper's section III-C, for a packet that a neighbour carried.
func (e *entry) count(carrier neighbor) {
	if carrier.id == e.forwarder.id {
		e.forwarder, e.utx = carrier, max(0, e.utx-1)
	} else if e.utx++; e.utx >= utxThreshold {
		e.forwarder, e.utx = carrier, 0
	}
}

// table is the paper's distance table.
type table struct {
	entries map[mesh.NodeID]*entry
	sweep   mesh.Time
}

// learn returns a node's entry after an observation, or nil if the table is full.
func (t *table) learn(now mesh.Time, id mesh.NodeID, d distance, via neighbor) *entry {
	e := t.entries[id]
	switch {
	case e != nil:
		e.observe(now, d)
	case len(t.entries) < maxEntries:
		e = new(entry)
		e.restart(now, d, via)
		t.entries[id] = e
	}
	return e
}

// to returns far for a node that the table lacks.
func (t *table) to(id mesh.NodeID) distance {
	if e := t.entries[id]; e != nil {
		return e.distance()
	}
	return far
}

func (t *table) expire(now mesh.Time) {
	if now >= t.sweep {
		t.sweep = now.Add(time.Second)
		maps.DeleteFunc(t.entries, func(_ mesh.NodeID, e *entry) bool { return now.Sub(e.heard) > entryExpiry })
	}
}
