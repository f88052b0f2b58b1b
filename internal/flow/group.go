package flow

import (
	"cmp"
	"net/netip"
	"slices"
	"time"

	"github.com/soarmesh/soarmesh/forwarder"
	"github.com/soarmesh/soarmesh/internal/ip"
	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/ratecontrol"
	"github.com/soarmesh/soarmesh/wire"
)

const (
	// groupLifetime is the Lifetime of a multicast protocol that sets none.
	groupLifetime = 15 * time.Second
	// A protocol queues groupsQueued packets for all groups, which leaves unicast most
	// of the node's buffers. Past that, each group still gets its reserve.
	groupsQueued, groupReserve = 512, 2
	// A flow first heard before this packet has only just begun.
	opening = 32
)

// member is what a node has had of a multicast flow while it was in the group.
type member struct {
	delivered, expected uint64
	// first is the earliest packet since the join.
	first   Seq
	arrived mesh.Time
}

// Groups is the table of a multicast protocol.
type Groups[F State] struct {
	*Table[F]
	joined forwarder.Memberships
}

// NewGroups returns an empty table. With joined nil, the host gets every packet.
func NewGroups[F State](env *forwarder.Env, joined forwarder.Memberships, o Options[F]) *Groups[F] {
	o.Lifetime = cmp.Or(o.Lifetime, groupLifetime)
	g := &Groups[F]{NewTable(env, o), joined}
	g.multicast = true
	return g
}

// GroupOf returns the multicast group that a packet is for.
func GroupOf(packet []byte) (netip.Addr, error) {
	h, err := ip.Parse(packet)
	if err != nil || !h.Destination.IsMulticast() {
		return netip.Addr{}, wire.ErrMalformed
	}
	return h.Destination, nil
}

// LazyAbove returns the cost above which a member is lazy: it gets only the airtime that
// the others leave. Costs of zero are of members out of reach.
func LazyAbove[C ~int64 | ~float64](costs []C) C {
	const timesMedian = 3
	reached := slices.DeleteFunc(slices.Sorted(slices.Values(costs)), func(cost C) bool { return cost == 0 })
	if len(reached) == 0 {
		return 0
	}
	return timesMedian * reached[(len(reached)-1)/2]
}

// SendToGroup implements that method of forwarder.Multicast, by queueing the packet.
func (g *Groups[F]) SendToGroup(now mesh.Time, to forwarder.Group, packet *ratecontrol.Packet) {
	var none F
	lane, queued := Lane{Group: to.Address}, 0
	for _, f := range g.active {
		queued += f.flow().Queued()
	}
	if f := g.byLane[lane]; f != none && queued >= groupsQueued && f.flow().Queued() >= groupReserve {
		g.env.Pool.Free(packet)
		f.flow().Drop(forwarder.DropQueue, 1)
	} else if f := g.Send(now, lane, packet); f != none {
		f.flow().Members = to.Members
	}
}

// Joined reports whether the host wants a group's packets, and since when.
func (g *Groups[F]) Joined(group netip.Addr) (since mesh.Time, ok bool) {
	if g.joined == nil {
		return 0, true
	}
	for _, m := range g.joined() {
		if m.Group == group {
			return m.Since, true
		}
	}
	return 0, false
}

// Arrive counts a packet and reports whether it is new. The host gets a new one if
// it has joined the group.
func (g *Groups[F]) Arrive(now mesh.Time, state F, s Seq, packet []byte) bool {
	f := state.flow()
	m, newest := &f.member, f.Seen.newest
	if f.Source == g.env.ID || !f.Seen.Add(s) {
		f.Status.Duplicates++
		return false
	}
	f.Status.Received++
	if since, ok := g.Joined(f.Group); ok {
		if m.delivered == 0 || m.arrived < since {
			// What went by before the join was not owed.
			for f.Waiting() > 0 {
				f.skipGap(now)
			}
			newest, m.first = s-1, s
			if m.delivered > 0 || s >= opening {
				f.StartAt(s)
			}
		}
		if ahead := s.Since(newest); ahead > 0 {
			m.expected += uint64(ahead)
		} else if m.first-s < windowSize {
			m.expected, m.first = m.expected+uint64(m.first-s), s
		}
		m.delivered++
		f.ResequenceOrSkip(now, s, packet)
	}
	m.arrived = now
	return true
}

// Streams implements that method of forwarder.Multicast.
func (g *Groups[F]) Streams() []forwarder.StreamStatus {
	all := make([]forwarder.StreamStatus, len(g.all))
	for i, state := range g.all {
		f := state.flow()
		s := &f.Status
		all[i] = forwarder.StreamStatus{
			Protocol: s.Protocol, Source: f.Source, Group: f.Group, Queued: s.Queued + f.Queued(),
			Sent: s.Sent, Retransmitted: s.Retransmitted, Received: s.Received, Duplicates: s.Duplicates, Dropped: s.Dropped,
			Delivered: f.member.delivered, Expected: f.member.expected,
		}
	}
	return all
}
