package stream

import (
	"slices"
	"time"

	"github.com/soarmesh/soarmesh/forwarder"
	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/wire"
)

const (
	// MaxFlows bounds the streams of others at one node, and separately its own.
	MaxFlows = 256
	// MaxHops is the most transmitters that a parcel passes.
	MaxHops = 32

	// A destination forgets a stream only when no copy of its parcels can be left.
	maxCustody = 1500 * time.Millisecond
	expiry     = MaxHops*maxCustody + 12*time.Second
	// In a full table, a stream gives way once it has been idle this long.
	eviction = 10 * time.Second

	sweepInterval = 100 * time.Millisecond
)

// Flow is one node's part in a stream. S is what the protocol keeps for the
// stream, and H for each parcel.
type Flow[S, H any] struct {
	Number Number
	Ends
	Status forwarder.FlowStatus
	// Held lists the parcels that this node may yet send, oldest first.
	Held []*Parcel[H]
	// Seen holds the parcels that this node has sent or delivered.
	Seen  Window
	State S
	// Rests is when the flow may next send.
	Rests mesh.Time

	used   mesh.Time
	active bool
	origin *origin
	sink   sink
}

// Header returns the header of one of the flow's parcels.
func (f *Flow[S, H]) Header(s Seq) Header { return Header{Nonce{f.Number, s}, f.Ends} }

// Table holds one protocol's streams at one node.
type Table[S, H any] struct {
	name     string
	env      *forwarder.Env
	flows    []*Flow[S, H]
	byNumber map[Number]*Flow[S, H]
	byLane   map[lane]*Flow[S, H]
	active   []*Flow[S, H]
	sweep    mesh.Time
	// own counts the flows that start here, and buffers those kept for other sources.
	own, buffers int
	spare        []*Parcel[H]
	scratch      []byte
}

// NewTable returns an empty table for the protocol of this name.
func NewTable[S, H any](name string, env *forwarder.Env) *Table[S, H] {
	return &Table[S, H]{name: name, env: env, byNumber: map[Number]*Flow[S, H]{}, byLane: map[lane]*Flow[S, H]{}}
}

// Find returns a known stream's flow, or nil.
func (t *Table[S, H]) Find(n Number) *Flow[S, H] { return t.byNumber[n] }

// Join returns the flow of a parcel that was heard. It gives neither flow nor
// error for a stream that this node began and has forgotten.
func (t *Table[S, H]) Join(now mesh.Time, h Header) (*Flow[S, H], error) {
	f := t.byNumber[h.Number]
	switch {
	case f == nil && h.Source == t.env.ID:
		return nil, nil
	case f == nil:
		if f = t.add(now, h.Number, h.Ends); f == nil {
			return nil, forwarder.ErrFull
		}
	case f.Ends != h.Ends, f.origin != nil && h.Seq >= f.origin.next:
		return nil, wire.ErrMalformed
	}
	f.used = now
	return f, nil
}

func (t *Table[S, H]) add(now mesh.Time, n Number, ends Ends) *Flow[S, H] {
	own := ends.Source == t.env.ID
	full := func() bool { return own && t.own >= MaxFlows || !own && len(t.flows)-t.own >= MaxFlows }
	if full() {
		if t.expire(now, eviction); full() {
			return nil
		}
	}
	f := &Flow[S, H]{Number: n, Ends: ends, used: now}
	f.Status = forwarder.FlowStatus{Protocol: t.name, Source: ends.Source, Destination: ends.Destination, Role: forwarder.Relay}
	if own {
		f.Status.Role = forwarder.Source
		t.own++
	} else if ends.Destination == t.env.ID {
		f.Status.Role = forwarder.Destination
	}
	t.byNumber[n], t.flows = f, append(t.flows, f)
	return f
}

func (t *Table[S, H]) expire(now mesh.Time, idle time.Duration) {
	t.flows = slices.DeleteFunc(t.flows, func(f *Flow[S, H]) bool {
		if f.active || now.Sub(f.used) < idle {
			return false
		}
		if f.origin != nil {
			if t.own--; t.byLane[f.origin.lane] == f {
				delete(t.byLane, f.origin.lane)
			}
		}
		delete(t.byNumber, f.Number)
		return true
	})
}

func (t *Table[S, H]) wake(now mesh.Time, f *Flow[S, H]) {
	if f.used = now; !f.active {
		f.active, t.active = true, append(t.active, f)
	}
}

// Active returns the flows that may hold packets, in the order to serve them.
func (t *Table[S, H]) Active() []*Flow[S, H] { return t.active }

// Advance delivers what has waited long enough, and forgets what is too old.
func (t *Table[S, H]) Advance(now mesh.Time) {
	for _, f := range t.active {
		t.deliverDue(now, f)
	}
	if now < t.sweep {
		return
	}
	t.sweep = now.Add(sweepInterval)
	t.active = slices.DeleteFunc(t.active, func(f *Flow[S, H]) bool {
		for len(f.Held) > 0 && now.Sub(f.Held[0].since) > maxCustody-sweepInterval {
			t.GiveUp(f, f.Held[0], forwarder.DropRetries)
		}
		if f.Queued() > 0 && now.Sub(f.origin.fed) > maxQueueing {
			t.Discard(f)
		}
		f.active = len(f.Held)+f.Queued()+len(f.sink.waiting) > 0
		return !f.active
	})
	t.expire(now, expiry)
}

// Deadline returns when Advance is next needed.
func (t *Table[S, H]) Deadline(now mesh.Time) mesh.Time {
	deadline := mesh.Never
	for _, f := range t.active {
		deadline = min(deadline, t.sweep, f.sink.deadline())
		if f.Rests > now {
			deadline = min(deadline, f.Rests)
		}
	}
	return deadline
}

// Flows describes the streams whose packets this node has handled. The protocol
// completes each description.
func (t *Table[S, H]) Flows(complete func(*Flow[S, H], *forwarder.FlowStatus)) (all []forwarder.FlowStatus) {
	for _, f := range t.flows {
		s := f.Status
		if s.Queued = len(f.Held) + f.Queued() + len(f.sink.waiting); s.Sent+s.Received+s.Dropped > 0 || f.Queued() > 0 {
			complete(f, &s)
			all = append(all, s)
		}
	}
	return all
}
