package coded

import (
	"math"
	"time"

	"github.com/soarmesh/soarmesh/forwarder"
	"github.com/soarmesh/soarmesh/forwarder/internal/credit"
	"github.com/soarmesh/soarmesh/forwarder/internal/hop"
	"github.com/soarmesh/soarmesh/internal/flow"
	"github.com/soarmesh/soarmesh/linkstate"
	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/wire"
)

// maxCounter bounds the credit counter, in frames for each packet of the batch.
const maxCounter = 32

// Plans bound the forwarders for one destination, so that any plan fits a header. Up to
// 8 leave room for a full batch of full packets; more shrink it.
var Plans = credit.Options{
	MaxForwarders: 16, MinSaving: 0.01,
	Usable: func(_ *linkstate.Graph, l linkstate.Link) bool { return l.Delivery >= hop.MinDelivery },
}

// Relay is one node's sending of one batch. The source is a relay that holds the
// whole batch, and grants itself credit.
type Relay struct {
	Store *Store
	List  List

	counter float64
	// waitUntil is when the upstream sender is expected to have spent its credit.
	waitUntil mesh.Time
	sent      int
}

// Direction is where a sender stands, seen from a node that hears it.
type Direction int8

// The directions. If either is not listed, they are Unrelated.
const (
	Upstream Direction = iota - 1
	Unrelated
	Downstream
)

// Direction places the sender of a message of this source's batch.
func (m *Message) Direction(source, sender, self mesh.NodeID) Direction {
	theirs, mine := m.List.Position(sender.Tag()), m.List.Position(self.Tag())
	switch {
	case theirs < 0 && sender != source, mine < 0 && self != source, theirs == mine:
		return Unrelated
	case theirs < mine:
		return Upstream
	}
	return Downstream
}

// Earn takes the list and one TX credit from an Upstream message, innovative or not.
//
// If the relay shares that sender's channel, it also waits for the rest of the
// sender's frames: mixtures of the first few packets would mostly repeat each other.
func (r *Relay) Earn(now mesh.Time, from *forwarder.Heard, m *Message, sharesChannel bool) {
	r.List = m.List
	r.Grant(m.List.Credit(m.List.Position(r.Store.env.ID.Tag())))
	if r.waitUntil = 0; sharesChannel && m.Remaining > 0 && !r.Store.Full() {
		r.waitUntil = now.Add(time.Duration(int(m.Remaining)+1) * from.Rate.Cost(from.Size))
	}
}

// Grant adds to the credit counter.
func (r *Relay) Grant(frames float64) {
	r.counter = min(r.counter+frames, float64(maxCounter*r.Store.size))
}

// Stop cancels the credit that is left.
func (r *Relay) Stop() { r.counter = min(r.counter, 0) }

// Pause holds back frames that only make up for losses. Meanwhile the relay may hear
// that there were none.
func (r *Relay) Pause(until mesh.Time) {
	if r.sent >= r.Store.Rank() {
		r.waitUntil = until
	}
}

// Due returns when the relay may send, or Never while it has no credit or no packet.
func (r *Relay) Due() mesh.Time {
	if r.counter <= 0 || r.Store.Rank() == 0 {
		return mesh.Never
	}
	return r.waitUntil
}

// Emit spends one credit on a fresh mixture, which it adds to the frame behind head.
// The head must have been appended to b.Scratch(). It reports false if there is no room.
func (r *Relay) Emit(b *wire.Builder, t wire.Type, head []byte, f *flow.Flow) bool {
	s := r.Store
	if len(head)+Overhead(r.List.Len(), s.size)+s.longest() > b.Room() {
		return false
	}
	r.counter--
	m := Message{Size: s.size, Remaining: uint8(min(255, max(0, math.Ceil(r.counter)))), Full: s.Full(), List: r.List, Coded: s.code()}
	b.Add(t, wire.UseHeader, m.Append(head))
	// Frames beyond the rank say nothing new: they make up for losses.
	f.Carried(b, m.Payload, r.sent >= s.Rank())
	r.sent = min(r.sent+1, s.Rank())
	return true
}
