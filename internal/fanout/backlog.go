package fanout

import (
	"cmp"
	"time"

	"github.com/soarmesh/soarmesh/forwarder"
	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/ratecontrol"
)

const (
	// A protocol's streams queue maxBacklog packets in all, which leaves unicast
	// most of the node's buffers. Past that, each stream still gets its reserve.
	maxBacklog = 512
	reserve    = 2
)

// Backlog holds the packets that the host has given one of its streams.
type Backlog struct {
	// Members are the group's, as of the latest packet.
	Members []mesh.NodeID
	// Tolerated, if set, is the standing delay above which packets are dropped.
	Tolerated time.Duration
	queue     *ratecontrol.FairQueue
	counted   uint64
}

// Len returns the number of packets waiting.
func (b *Backlog) Len() int {
	if b.queue == nil {
		return 0
	}
	return b.queue.Len()
}

// Push takes over a packet for the stream, whose backlog b is.
func (t *Table[T]) Push(now mesh.Time, s *Stream[T], b *Backlog, members []mesh.NodeID, p *ratecontrol.Packet) {
	if t.queued >= maxBacklog && b.Len() >= reserve {
		t.env.Pool.Free(p)
		t.Drop(s, forwarder.DropQueue, 1)
		return
	}
	if b.queue == nil {
		b.queue = ratecontrol.NewFairQueue(t.env.Pool)
	}
	b.Members, b.queue.Target = members, cmp.Or(b.Tolerated, b.queue.Target)
	b.queue.Push(now, p)
	t.recount(s, b)
}

// Pop returns the next packet, or nil if there is none or it is longer than room.
func (t *Table[T]) Pop(now mesh.Time, s *Stream[T], b *Backlog, room int) *ratecontrol.Packet {
	if b.Len() == 0 {
		return nil
	}
	p := b.queue.Pop(now, room)
	t.recount(s, b)
	return p
}

// Clear drops a backlog's packets.
func (t *Table[T]) Clear(s *Stream[T], b *Backlog) {
	if b.Len() > 0 {
		b.queue.Clear()
		t.recount(s, b)
	}
}

// Queued returns the number of packets in all backlogs.
func (t *Table[T]) Queued() int { return t.queued }

func (t *Table[T]) recount(s *Stream[T], b *Backlog) {
	t.queued += b.Len() - s.Queued
	s.Queued = b.Len()
	if dropped := b.queue.Dropped(); dropped > b.counted {
		t.Drop(s, forwarder.DropQueue, int(dropped-b.counted))
		b.counted = dropped
	}
}
