package flow

import (
	"cmp"
	"slices"
	"time"

	"github.com/soarmesh/soarmesh/forwarder"
	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/wire"
)

const (
	// Limit bounds a table's flows in each role, so that no role starves another.
	Limit = 256
	// Expiry is how long an idle flow is kept.
	Expiry = time.Minute
	// SweepInterval is the time between two calls of Options.Sweep for a flow.
	SweepInterval = 100 * time.Millisecond
	// In a full table, a unicast source's or relay's flow gives way once it has been idle this long.
	eviction = 2 * time.Second
)

// State is a pointer to a protocol's own struct, which embeds Flow.
type State interface {
	comparable
	flow() *Flow
}

// Options fit a table to a protocol. Only the first three are required.
type Options[F State] struct {
	Protocol string
	// New returns the state for a new flow, with this value embedded.
	New func(Flow) F
	// Lifetime is how long a copy of a packet may last. However full its table, a
	// destination remembers an idle flow for that long.
	Lifetime time.Duration
	// Limit replaces the package's.
	Limit int
	// MaxAge makes a source renew a busy flow too.
	MaxAge time.Duration
	// Split takes the first packet off data that is not empty, where several share a number.
	Split func(data []byte) (packet, rest []byte)
	// Joins makes a destination put pieces together. It needs a MaxWait.
	Joins bool
	// Sweep drops what the protocol has held too long for an active flow, and reports
	// whether the flow must stay active.
	Sweep func(now mesh.Time, f F) (busy bool)
}

// Table holds one protocol's flows at one node.
type Table[F State] struct {
	shared
	options     Options[F]
	all, active []F
	byID        map[ID]F
	byLane      map[Lane]F
	inRole      map[forwarder.Role]int
	sweep       mesh.Time
}

// NewTable returns an empty table.
func NewTable[F State](env *forwarder.Env, o Options[F]) *Table[F] {
	if o.Split == nil {
		o.Split = func(data []byte) (packet, rest []byte) { return data, nil }
	}
	return &Table[F]{
		shared: shared{env: env, split: o.Split, joins: o.Joins}, options: o,
		byID: map[ID]F{}, byLane: map[Lane]F{}, inRole: map[forwarder.Role]int{},
	}
}

// All returns the flows, oldest first.
func (t *Table[F]) All() []F { return t.all }

// Find returns a flow, or nil.
func (t *Table[F]) Find(id ID) F { return t.byID[id] }

// Join returns the flow that a message names, and begins it if it is new. It gives
// neither flow nor error for one that this node began and has forgotten.
func (t *Table[F]) Join(now mesh.Time, id ID, ends Ends) (none F, err error) {
	if f, known := t.byID[id]; known {
		if f.flow().Ends != ends {
			return none, wire.ErrMalformed
		}
		f.flow().Used = now
		return f, nil
	}
	role := forwarder.Relay
	if ends.Source == t.env.ID {
		return none, nil
	} else if t.multicast || ends.Destination == t.env.ID {
		role = forwarder.Destination
	}
	if !t.makeRoom(now, role) {
		return none, forwarder.ErrFull
	}
	return t.insert(now, Flow{ID: id, Ends: ends}, role), nil
}

func (t *Table[F]) makeRoom(now mesh.Time, role forwarder.Role) bool {
	limit, idle := cmp.Or(t.options.Limit, Limit), eviction
	if role == forwarder.Destination || t.multicast {
		idle = t.options.Lifetime
	}
	if role == forwarder.Source && t.multicast {
		limit /= 2 // All of them can reach one node, which must have room for other sources.
	}
	if t.inRole[role] >= limit {
		t.forget(func(f *Flow) bool { return f.Status.Role == role && now.Sub(f.Used) > idle })
	}
	return t.inRole[role] < limit
}

func (t *Table[F]) insert(now mesh.Time, f Flow, role forwarder.Role) F {
	f.shared, f.Used, f.begun = &t.shared, now, now
	f.Status = forwarder.FlowStatus{Protocol: t.options.Protocol, Source: f.Source, Destination: f.Destination, Role: role}
	state := t.options.New(f)
	t.byID[f.ID], t.all = state, append(t.all, state)
	t.inRole[role]++
	return state
}

// forget removes the flows that match, unless they have packets.
func (t *Table[F]) forget(match func(*Flow) bool) {
	t.all = slices.DeleteFunc(t.all, func(state F) bool {
		f := state.flow()
		if f.active || f.Waiting() > 0 || !match(f) {
			return false
		}
		if t.byLane[f.Lane] == state {
			delete(t.byLane, f.Lane)
		}
		delete(t.byID, f.ID)
		t.inRole[f.Status.Role]--
		return true
	})
}

// Wake notes a flow's traffic, and makes it active until a sweep finds it idle.
func (t *Table[F]) Wake(now mesh.Time, state F) {
	f := state.flow()
	if f.Used = now; !f.active {
		f.active, t.active = true, append(t.active, state)
	}
}

// Active returns the flows that may have something to send, in the order to serve them.
func (t *Table[F]) Active() []F { return t.active }

// Served sends an active flow to the back of that order.
func (t *Table[F]) Served(f F) {
	if i := slices.Index(t.active, f); i >= 0 {
		t.active = append(slices.Delete(t.active, i, i+1), f)
	}
}

// Advance delivers what has waited long enough, and forgets what is too old.
func (t *Table[F]) Advance(now mesh.Time) {
	for _, f := range slices.Backward(t.gapped) {
		for now >= f.gapEnds() {
			f.skipGap(now)
		}
	}
	if now < t.sweep {
		return
	}
	t.sweep = now.Add(SweepInterval)
	for i := len(t.active) - 1; i >= 0; i-- {
		f := t.active[i].flow()
		if now.Sub(f.fed) > maxQueueing {
			f.Clear()
		}
		if busy := t.options.Sweep != nil && t.options.Sweep(now, t.active[i]); !busy && f.Queued() == 0 {
			f.active, t.active = false, slices.Delete(t.active, i, i+1)
		}
	}
	t.forget(func(f *Flow) bool { return now.Sub(f.Used) >= Expiry })
}

// Deadline returns when Advance is next needed.
func (t *Table[F]) Deadline(mesh.Time) mesh.Time {
	deadline := mesh.Never
	if len(t.active) > 0 {
		deadline = t.sweep
	}
	for _, f := range t.gapped {
		deadline = min(deadline, f.gapEnds())
	}
	return deadline
}

// Sooner brings a deadline forward to the first of some timers that is still to come.
func Sooner(now, deadline mesh.Time, timers ...mesh.Time) mesh.Time {
	for _, t := range timers {
		if t > now {
			deadline = min(deadline, t)
		}
	}
	return deadline
}

// Describe returns the status of each flow, as the protocol completes it.
func (t *Table[F]) Describe(complete func(F, *forwarder.FlowStatus)) []forwarder.FlowStatus {
	all := make([]forwarder.FlowStatus, len(t.all))
	for i, state := range t.all {
		f := state.flow()
		all[i] = f.Status
		all[i].Queued += f.Queued() + f.Waiting()
		complete(state, &all[i])
	}
	return all
}
