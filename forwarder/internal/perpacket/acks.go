package perpacket

import (
	"slices"
	"time"

	"github.com/soarmesh/soarmesh/forwarder/internal/hop"
	"github.com/soarmesh/soarmesh/internal/flow"
	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/wire"
)

const (
	maxOwed = 64
	// An ACK this overdue is for an interface that has stopped sending.
	ackExpiry = 100 * time.Millisecond
)

// Owed is an ACK that waits for its time.
type Owed[A any] struct {
	Ack   A
	Iface mesh.Iface
	// To is the neighbour that waits for it. On a radio others may hear it too.
	To  mesh.NodeID
	Due mesh.Time
}

// Acks are those that a node owes.
type Acks[A any] []Owed[A]

// Owe adds an ACK, if there is room.
func (all *Acks[A]) Owe(due mesh.Time, iface mesh.Iface, to mesh.NodeID, ack A) {
	if len(*all) < maxOwed {
		*all = append(*all, Owed[A]{ack, iface, to, due})
	}
}

// Send offers add each ACK that is due and suits a frame at a rate, and forgets those that it takes.
func (all *Acks[A]) Send(now mesh.Time, b *wire.Builder, rate mesh.Rate, add func(A) bool) {
	*all = slices.DeleteFunc(*all, func(o Owed[A]) bool {
		if o.Iface != b.Iface || o.Due > now || !hop.Reaches(b, o.To) {
			return false
		}
		b.Rate = rate
		hop.Address(b, o.To)
		return add(o.Ack)
	})
}

// Advance drops the ACKs that are long overdue.
func (all *Acks[A]) Advance(now mesh.Time) {
	*all = slices.DeleteFunc(*all, func(o Owed[A]) bool { return now.Sub(o.Due) > ackExpiry })
}

// Deadline returns when the next ACK falls due.
func (all Acks[A]) Deadline(now mesh.Time) mesh.Time {
	deadline := mesh.Never
	for i := range all {
		deadline = flow.Sooner(now, deadline, all[i].Due)
	}
	return deadline
}
