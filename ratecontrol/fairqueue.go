package ratecontrol

import (
	"slices"
	"time"

	"github.com/soarmesh/soarmesh/mesh"
)

const (
	// QueueLimit is the most packets that one FairQueue holds.
	QueueLimit = 256

	bucketCount = 64
	quantum     = 1500
	// Even with buffers scarce, a queue may hold this many, so that none starves.
	queueReserve = 4
	// A mesh serves in bursts and its round trips are long, so CoDel's usual 5 ms
	// and 100 ms would starve TCP.
	defaultTarget     = 50 * time.Millisecond
	intervalPerTarget = 4
	// A packet this old is of no use to anyone.
	maxSojourn = 5 * time.Second
)

type bucket struct {
	head, tail *Packet
	bytes      int
	deficit    int
	listed     bool
	codel      codel
}

// FairQueue holds a source's packets for one flow, as fq_codel does (RFC 8290):
// conversations take turns, a sparse one goes first, and one that keeps a standing
// queue loses packets.
type FairQueue struct {
	// Target is the standing delay that the queue tolerates.
	Target time.Duration
	// Supersedes, if set, lets a packet replace the last one queued in its
	// conversation. That is not counted as a drop.
	Supersedes func(newer, older []byte) bool

	pool       *Pool
	buckets    [bucketCount]bucket
	fresh, old []*bucket
	packets    int
	bytes      int
	dropped    uint64
}

// NewFairQueue returns an empty queue that frees what it drops into pool.
func NewFairQueue(pool *Pool) *FairQueue { return &FairQueue{Target: defaultTarget, pool: pool} }

// Len returns the number of packets waiting.
func (q *FairQueue) Len() int { return q.packets }

// Bytes returns the size of the packets waiting.
func (q *FairQueue) Bytes() int { return q.bytes }

// Dropped returns how many packets the queue has dropped.
func (q *FairQueue) Dropped() uint64 { return q.dropped }

// Push takes over a packet. When the queue is full, its longest conversation
// loses its oldest packet.
func (q *FairQueue) Push(now mesh.Time, p *Packet) {
	b := &q.buckets[p.Conversation%bucketCount]
	if b.head != nil && q.Supersedes != nil && len(p.Data) == len(b.tail.Data) && q.Supersedes(p.Data, b.tail.Data) {
		copy(b.tail.Data, p.Data)
		q.pool.Free(p)
		return
	}
	p.queued, p.next = now, nil
	if b.head == nil {
		b.head = p
	} else {
		b.tail.next = p
	}
	b.tail = p
	b.bytes += len(p.Data)
	q.bytes += len(p.Data)
	q.packets++
	if !b.listed {
		b.listed, b.deficit = true, quantum
		q.fresh = append(q.fresh, b)
	}
	if q.packets > QueueLimit || q.packets > queueReserve && q.pool.scarce() {
		q.drop(q.longest(b))
	}
}

func (q *FairQueue) longest(longest *bucket) *bucket {
	for _, list := range [2][]*bucket{q.fresh, q.old} {
		for _, b := range list {
			if b.bytes > longest.bytes {
				longest = b
			}
		}
	}
	return longest
}

// Pop returns the next packet, or nil if there is none or it is longer than room.
func (q *FairQueue) Pop(now mesh.Time, room int) *Packet {
	for q.packets > 0 {
		list := &q.old
		if len(q.fresh) > 0 {
			list = &q.fresh
		}
		b := (*list)[0]
		if b.head == nil || b.deficit <= 0 {
			*list = slices.Delete(*list, 0, 1)
			// An emptied fresh bucket passes through the old list, or it could stay fresh for ever.
			if b.listed = b.head != nil || list == &q.fresh; b.listed {
				b.deficit = min(b.deficit+quantum, quantum)
				q.old = append(q.old, b)
			}
			continue
		}
		if len(b.head.Data) > room {
			return nil
		}
		sojourn := now.Sub(b.head.queued)
		if b.bytes <= 2*quantum && sojourn < maxSojourn {
			sojourn = 0
		}
		if sojourn >= maxSojourn || b.codel.drop(now, sojourn, q.Target, intervalPerTarget*q.Target) {
			q.drop(b)
			continue
		}
		b.deficit -= len(b.head.Data)
		return q.take(b)
	}
	q.forgetEmpty()
	return nil
}

// forgetEmpty makes every conversation fresh again once the queue has drained.
func (q *FairQueue) forgetEmpty() {
	for _, list := range [2][]*bucket{q.fresh, q.old} {
		for _, b := range list {
			b.listed = false
		}
	}
	q.fresh, q.old = q.fresh[:0], q.old[:0]
}

// Clear drops every packet.
func (q *FairQueue) Clear() {
	for i := range q.buckets {
		for b := &q.buckets[i]; b.head != nil; {
			q.drop(b)
		}
	}
	q.forgetEmpty()
}

func (q *FairQueue) take(b *bucket) *Packet {
	p := b.head
	b.head, p.next = p.next, nil
	b.bytes -= len(p.Data)
	q.bytes -= len(p.Data)
	q.packets--
	return p
}

func (q *FairQueue) drop(b *bucket) {
	q.pool.Free(q.take(b))
	q.dropped++
}
