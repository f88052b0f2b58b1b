// Package groupmore is MORE for multicast, from section 7 of Chachulski et al.,
// "Trading Structure for Randomness in Wireless Opportunistic Routing". A batch's
// forwarders are the union of those of the members that have yet to decode it.
package groupmore

import (
	"slices"
	"time"

	"github.com/soarmesh/soarmesh/forwarder"
	"github.com/soarmesh/soarmesh/forwarder/internal/coded"
	"github.com/soarmesh/soarmesh/forwarder/internal/courier"
	"github.com/soarmesh/soarmesh/forwarder/internal/credit"
	"github.com/soarmesh/soarmesh/internal/fanout"
	"github.com/soarmesh/soarmesh/linkstate"
	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/wire"
)

const (
	name = "more"

	// A member's plan has at most planForwarders, so that any one fits a header.
	planForwarders = 16
	minSaving      = 0.01
	minDelivery    = 0.04

	// A node holds maxParts batches, and streamParts of one stream.
	maxParts    = 128
	streamParts = 8
	partExpiry  = 3 * time.Second
	// A member waits this long for an earlier batch.
	reorderHold = time.Second
)

// Factory returns the protocol.
func Factory() forwarder.MulticastFactory {
	return forwarder.MulticastFactory{Name: name, Type: messageType, New: func(env *forwarder.Env, joined forwarder.Memberships) forwarder.Multicast {
		p := &protocol{Table: fanout.NewTable[flow](name, env, joined), env: env, memberships: joined, stores: coded.NewStores(env)}
		usable := func(_ *linkstate.Graph, l linkstate.Link) bool { return l.Delivery >= minDelivery }
		p.courier = courier.New(env, messageType, p.noted)
		p.planner = credit.NewPlanner(p.courier.Suspects, credit.Options{MaxForwarders: planForwarders, MinSaving: minSaving, Usable: usable})
		p.paths = courier.NewTables(p.courier.Suspects, "exor", usable)
		p.Forget = func(s *fanout.Stream[flow]) { p.Clear(s, &s.State.backlog) }
		p.InOrder(reorderHold)
		return p
	}}
}

// flow is this protocol's state for one stream.
type flow struct {
	// ways are how this node sends the stream's frames, as of waysAt.
	ways   []courier.Way
	waysAt mesh.Time

	// These are the source's. waiting is when the backlog's oldest packet came.
	backlog fanout.Backlog
	waiting mesh.Time
	members map[mesh.NodeID]*member
}

// part is this node's part in one batch.
type part struct {
	coded.Relay
	key     fanout.Key
	stream  *fanout.Stream[flow]
	expires mesh.Time
	// turn rotates the frames among the stream's ways.
	turn int

	// At a member: which packets the host has, and when to report the rank.
	decoded  []bool
	reportAt mesh.Time
	reports  int

	batch *batch
}

func (x *part) header(kind uint8) header {
	return header{kind, x.key, x.stream.Source, tagOf(x.stream.Group)}
}

type protocol struct {
	*fanout.Table[flow]
	env         *forwarder.Env
	memberships forwarder.Memberships
	courier     *courier.Courier
	planner     *credit.Planner
	paths       *courier.Tables
	stores      *coded.Stores
	// parts are oldest first, and served names the stream that sent last.
	parts  []*part
	served fanout.ID
}

func (p *protocol) partOf(key fanout.Key) *part {
	if i := slices.IndexFunc(p.parts, func(x *part) bool { return x.key == key }); i >= 0 {
		return p.parts[i]
	}
	return nil
}

func (p *protocol) free(x *part) {
	if b := x.batch; b != nil && len(b.waiting) > 0 {
		p.Drop(x.stream, forwarder.DropRetries, x.Store.Size())
	}
	p.stores.Free(x.Store)
	p.parts = slices.DeleteFunc(p.parts, func(other *part) bool { return other == x })
}

// makeRoom frees the stream's oldest part if it has too many, and reports whether
// the node has room for another.
func (p *protocol) makeRoom(s *fanout.Stream[flow]) bool {
	var oldest *part
	count := 0
	for _, x := range p.parts {
		if x.stream == s {
			if count++; oldest == nil && !x.urgent() {
				oldest = x
			}
		}
	}
	if count >= streamParts && oldest != nil {
		p.free(oldest)
	}
	return len(p.parts) < maxParts
}

// Advance implements forwarder.Multicast.
func (p *protocol) Advance(now mesh.Time) {
	p.courier.Advance(now)
	p.Expire(now)
	for i := len(p.parts) - 1; i >= 0; i-- {
		switch x := p.parts[i]; {
		case now >= x.expires:
			p.free(x)
		case now >= x.reportAt:
			p.report(now, x)
		case x.batch != nil && now >= x.batch.pollAt:
			p.poll(now, x)
		}
	}
}

// Deadline implements forwarder.Multicast.
func (p *protocol) Deadline(now mesh.Time) mesh.Time {
	deadline := min(p.courier.Deadline(now), p.Due())
	consider := func(at mesh.Time) {
		if at > now {
			deadline = min(deadline, at)
		}
	}
	for _, x := range p.parts {
		consider(x.Due())
		consider(x.reportAt)
		if x.batch != nil {
			consider(x.batch.pollAt)
			consider(x.expires)
		}
	}
	for _, s := range p.All() {
		if s.Queued > 0 {
			consider(s.State.waiting.Add(linger))
		}
	}
	return deadline
}

// Piggyback implements forwarder.Multicast.
func (p *protocol) Piggyback(now mesh.Time, b *wire.Builder) { p.courier.Piggyback(now, b) }

// Sent implements forwarder.Multicast.
func (p *protocol) Sent(now mesh.Time, frame forwarder.SentFrame) { p.courier.Sent(now, frame) }
