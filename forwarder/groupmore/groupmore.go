// Package groupmore is MORE for multicast, from section 7 of Chachulski et al.,
// "Trading Structure for Randomness in Wireless Opportunistic Routing". A batch's
// forwarders are the union of those of the members that have yet to decode it.
package groupmore

import (
	"slices"
	"time"

	"github.com/soarmesh/soarmesh/forwarder"
	"github.com/soarmesh/soarmesh/forwarder/internal/coded"
	"github.com/soarmesh/soarmesh/forwarder/internal/credit"
	"github.com/soarmesh/soarmesh/forwarder/internal/hop"
	"github.com/soarmesh/soarmesh/forwarder/internal/singlepath"
	"github.com/soarmesh/soarmesh/internal/flow"
	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/wire"
)

const (
	name = "more"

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
		p := &protocol{env: env, memberships: joined, stores: coded.NewStores(env)}
		p.Groups = flow.NewGroups(env, joined, flow.Options[*stream]{Protocol: name, New: newStream})
		p.single = singlepath.New(env, messageType, p.noted)
		p.planner = credit.NewPlanner(env, &p.single.Liveness, coded.Plans)
		return p
	}}
}

// stream is this protocol's state for one source and group.
type stream struct {
	flow.Flow
	// ways are how this node sends the stream's frames, as of waysAt.
	ways   []hop.Way
	waysAt mesh.Time
	// members is the source's.
	members map[mesh.NodeID]*member
}

func newStream(f flow.Flow) *stream {
	f.MaxWait = reorderHold
	if f.Queue != nil {
		f.Queue.Target = queueTarget
	}
	return &stream{Flow: f}
}

// part is this node's part in one batch.
type part struct {
	coded.Relay
	key     flow.Key
	stream  *stream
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
	*flow.Groups[*stream]
	env         *forwarder.Env
	memberships forwarder.Memberships
	single      *singlepath.Sender
	planner     *credit.Planner
	stores      *coded.Stores
	// parts are oldest first, and served names the stream that sent last.
	parts  []*part
	served flow.ID
}

func (p *protocol) partOf(key flow.Key) *part {
	if i := slices.IndexFunc(p.parts, func(x *part) bool { return x.key == key }); i >= 0 {
		return p.parts[i]
	}
	return nil
}

func (p *protocol) free(x *part) {
	if b := x.batch; b != nil && len(b.waiting) > 0 {
		x.stream.Drop(forwarder.DropRetries, x.Store.Size())
	}
	p.stores.Free(x.Store)
	p.parts = slices.DeleteFunc(p.parts, func(other *part) bool { return other == x })
}

// makeRoom frees the stream's oldest part if it has too many, and reports whether
// the node has room for another.
func (p *protocol) makeRoom(s *stream) bool {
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
	p.single.Advance(now)
	p.Groups.Advance(now)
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
	deadline := min(p.single.Deadline(now), p.Groups.Deadline(now))
	for _, x := range p.parts {
		deadline = flow.Sooner(now, deadline, x.Due(), x.reportAt)
		if x.batch != nil {
			deadline = flow.Sooner(now, deadline, x.batch.pollAt, x.expires)
		}
	}
	for _, s := range p.Active() {
		if s.Queued() > 0 {
			deadline = flow.Sooner(now, deadline, s.QueuedSince.Add(linger))
		}
	}
	return deadline
}

// Piggyback implements forwarder.Multicast.
func (p *protocol) Piggyback(now mesh.Time, b *wire.Builder) { p.single.Piggyback(now, b) }

// Sent implements forwarder.Multicast.
func (p *protocol) Sent(now mesh.Time, frame forwarder.SentFrame) { p.single.Sent(now, frame) }
