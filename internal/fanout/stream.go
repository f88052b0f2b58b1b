// Package fanout is what every multicast protocol keeps for one source and group:
// the numbering of packets, duplicate suppression, and the counts.
package fanout

import (
	"encoding/binary"
	"net/netip"
	"slices"
	"time"

	"github.com/soarmesh/soarmesh/forwarder"
	"github.com/soarmesh/soarmesh/internal/ip"
	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/wire"
)

const (
	// Limit is the most streams that a protocol keeps, unless it sets its own.
	Limit = 256
	// Expiry is how long an idle stream is kept.
	Expiry = time.Minute
	// No packet outlives settled, so a stream idle for that long can make room
	// for another with no risk of a duplicate.
	settled = 15 * time.Second
	// A stream first heard before this packet has only just begun.
	opening = 32
)

// ID is drawn at random, so a restarted source starts afresh.
type ID uint32

// Key names one packet in the whole mesh.
type Key struct {
	Stream ID
	Seq    Seq
}

// Append appends what ReadKey reads.
func (k Key) Append(b []byte) []byte {
	return binary.BigEndian.AppendUint32(binary.BigEndian.AppendUint32(b, uint32(k.Stream)), uint32(k.Seq))
}

// ReadKey takes the next eight bytes.
func ReadKey(r *wire.Reader) Key { return Key{ID(r.Uint32()), Seq(r.Uint32())} }

// GroupOf returns the multicast group that a packet is for.
func GroupOf(packet []byte) (netip.Addr, error) {
	h, err := ip.Parse(packet)
	if err != nil || !h.Destination.IsMulticast() {
		return netip.Addr{}, wire.ErrMalformed
	}
	return h.Destination, nil
}

// Stream is one source's packets to one group, with a protocol's own state.
type Stream[T any] struct {
	ID ID
	forwarder.StreamStatus
	State T

	used, arrived mesh.Time
	// first is the earliest packet that a member has had since it joined.
	first, next Seq
	seen        Window
	order       order
}

// Next numbers a packet of this node's own stream.
func (s *Stream[T]) Next() Key {
	s.seen.Add(s.next)
	s.next++
	return Key{s.ID, s.next - 1}
}

// Seen reports whether a packet has arrived, or is too old to.
func (s *Stream[T]) Seen(seq Seq) bool { return s.seen.Has(seq) }

// Table holds one protocol's streams.
type Table[T any] struct {
	// Limit bounds the streams.
	Limit int
	// Forget, if set, is called on each stream that is removed.
	Forget func(*Stream[T])

	protocol string
	env      *forwarder.Env
	joined   forwarder.Memberships
	all      []*Stream[T]
	byID     map[ID]*Stream[T]
	own      map[netip.Addr]*Stream[T]
	sweepAt  mesh.Time
	queued   int

	hold  time.Duration
	early int
	due   mesh.Time
}

// NewTable returns an empty table. With joined nil, the host gets every packet.
func NewTable[T any](protocol string, env *forwarder.Env, joined forwarder.Memberships) *Table[T] {
	return &Table[T]{
		Limit: Limit, protocol: protocol, env: env, joined: joined, due: mesh.Never,
		byID: map[ID]*Stream[T]{}, own: map[netip.Addr]*Stream[T]{},
	}
}

// All returns the streams, oldest first.
func (t *Table[T]) All() []*Stream[T] { return t.all }

// Find returns a stream, or nil.
func (t *Table[T]) Find(id ID) *Stream[T] { return t.byID[id] }

// Own returns this node's stream to a group, or nil if there is no room for it.
func (t *Table[T]) Own(now mesh.Time, group netip.Addr) *Stream[T] {
	s := t.own[group]
	if s == nil {
		// The host's streams leave room for those that the node must relay.
		if len(t.own) >= t.Limit/2 {
			t.forgetIdle(now, settled)
		}
		id := ID(t.env.Rand.Uint32())
		if len(t.own) >= t.Limit/2 || t.byID[id] != nil {
			return nil
		}
		if s = t.add(now, id, t.env.ID, group); s == nil {
			return nil
		}
		t.own[group] = s
	}
	s.used = now
	return s
}

// Heard returns the stream that a message names, and begins it if it is new.
func (t *Table[T]) Heard(now mesh.Time, id ID, source mesh.NodeID, group netip.Addr) (*Stream[T], error) {
	s := t.byID[id]
	if s == nil {
		if s = t.add(now, id, source, group); s == nil {
			return nil, forwarder.ErrFull
		}
	}
	if s.Source != source || s.Group != group {
		return nil, wire.ErrMalformed
	}
	s.used = now
	return s, nil
}

func (t *Table[T]) add(now mesh.Time, id ID, source mesh.NodeID, group netip.Addr) *Stream[T] {
	if len(t.all) >= t.Limit {
		if t.forgetIdle(now, settled); len(t.all) >= t.Limit {
			return nil
		}
	}
	s := &Stream[T]{ID: id, StreamStatus: forwarder.StreamStatus{Protocol: t.protocol, Source: source, Group: group}}
	t.all, t.byID[id] = append(t.all, s), s
	return s
}

// Joined reports whether the host wants a group's packets, and since when.
func (t *Table[T]) Joined(group netip.Addr) (since mesh.Time, ok bool) {
	if t.joined == nil {
		return 0, true
	}
	for _, m := range t.joined() {
		if m.Group == group {
			return m.Since, true
		}
	}
	return 0, false
}

// Arrive counts a packet and reports whether it is new. The host gets a new one
// if it has joined the group.
func (t *Table[T]) Arrive(now mesh.Time, s *Stream[T], seq Seq, packet []byte) bool {
	fresh, ahead := s.seen.Add(seq)
	if !fresh {
		s.Duplicates++
		return false
	}
	s.Received++
	if since, ok := t.Joined(s.Group); ok && s.Source != t.env.ID {
		if s.Delivered == 0 || s.arrived < since {
			// What went by before the join was not owed.
			t.release(now, s, len(s.order.early))
			if ahead, s.first, s.order.next = 1, seq, seq; s.Delivered == 0 && seq < opening {
				s.order.next = 0
			}
		}
		if s.Delivered++; ahead == 0 && s.first-seq < Span {
			ahead, s.first = int(s.first-seq), seq
		}
		s.Expected += uint64(ahead)
		t.deliver(now, s, seq, packet)
	}
	s.arrived = now
	return true
}

// Drop counts packets that are given up.
func (t *Table[T]) Drop(s *Stream[T], cause forwarder.Drop, packets int) {
	s.Dropped += uint64(packets)
	t.env.Node.Dropped(cause, packets)
}

// Expire forgets the idle streams, and releases the packets that have waited long
// enough. It is cheap to call often.
func (t *Table[T]) Expire(now mesh.Time) {
	if now >= t.due {
		t.releaseOverdue(now)
	}
	if now >= t.sweepAt {
		t.sweepAt = now.Add(time.Second)
		t.forgetIdle(now, Expiry)
	}
}

func (t *Table[T]) forgetIdle(now mesh.Time, idle time.Duration) {
	t.all = slices.DeleteFunc(t.all, func(s *Stream[T]) bool {
		if now.Sub(s.used) < idle {
			return false
		}
		if t.Forget != nil {
			t.Forget(s)
		}
		delete(t.byID, s.ID)
		if t.own[s.Group] == s {
			delete(t.own, s.Group)
		}
		return true
	})
}

// Streams implements that method of forwarder.Multicast.
func (t *Table[T]) Streams() []forwarder.StreamStatus {
	statuses := make([]forwarder.StreamStatus, len(t.all))
	for i, s := range t.all {
		statuses[i] = s.StreamStatus
	}
	return statuses
}
