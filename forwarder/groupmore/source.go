package groupmore

import (
	"slices"
	"time"

	"github.com/soarmesh/soarmesh/forwarder"
	"github.com/soarmesh/soarmesh/forwarder/internal/coded"
	"github.com/soarmesh/soarmesh/forwarder/internal/credit"
	"github.com/soarmesh/soarmesh/internal/fanout"
	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/ratecontrol"
	"github.com/soarmesh/soarmesh/wire"
)

const (
	batchSize = 32
	// window bounds a stream's batches that members who are not lazy still need.
	window = 2
	// A batch waits up to linger to fill: each forwarder sends at least one frame of
	// it, so a tiny one is dear.
	linger = 100 * time.Millisecond
	// tolerated is the backlog's standing delay: no batch could fill in CoDel's usual.
	tolerated     = time.Second
	batchLifetime = 6 * time.Second
	// A member is lazy if it costs lazyFactor times as much as the median one, or
	// has left silentPolls in a row unanswered. Then it is polled every silentGap.
	lazyFactor  = 3
	silentPolls = 3
	silentGap   = time.Second
	planLasts   = time.Second
	pollSlack   = 20 * time.Millisecond
)

// member is what a source knows of one member, from batch to batch.
type member struct {
	id      mesh.NodeID
	plan    *credit.Plan
	planned mesh.Time
	costly  bool
	// unanswered counts the polls since its last report.
	unanswered int
	polled     mesh.Time
}

func (m *member) silent() bool { return m.unanswered >= silentPolls }
func (m *member) lazy() bool   { return m.costly || m.silent() }

// claim is a member that has yet to decode a batch.
type claim struct {
	*member
	missing int
	// served is set from when frames are granted for it until it reports.
	served bool
}

// batch is a part's state at the source.
type batch struct {
	waiting []claim
	// places is how many forwarders the batch's frames can name.
	places, longest int
	// z is the source's frames for each packet, and spread the forwarders' airtime.
	z      float64
	spread time.Duration
	// launched is set once the first round has been sent.
	launched bool
	pollAt   mesh.Time
}

// urgent reports whether a member that is not lazy needs this batch of the host's.
func (x *part) urgent() bool {
	return x.batch != nil && slices.ContainsFunc(x.batch.waiting, func(c claim) bool { return !c.lazy() })
}

// SendToGroup implements forwarder.Multicast.
func (p *protocol) SendToGroup(now mesh.Time, to forwarder.Group, packet *ratecontrol.Packet) {
	s := p.Own(now, to.Address)
	if s == nil {
		p.env.Pool.Free(packet)
		p.env.Node.Dropped(forwarder.DropFull, 1)
		return
	}
	if s.Queued == 0 {
		s.State.waiting = now
	}
	s.State.backlog.Tolerated = tolerated
	p.Push(now, s, &s.State.backlog, to.Members, packet)
}

// opens reports whether a stream's next batch may begin.
func (p *protocol) opens(now mesh.Time, s *fanout.Stream[flow]) bool {
	urgent := 0
	for _, x := range p.parts {
		if x.stream == s && x.urgent() {
			if urgent++; !x.batch.launched {
				return false
			}
		}
	}
	return urgent < window && (s.Queued >= batchSize || now.Sub(s.State.waiting) >= linger)
}

// claims returns the members that have a plan, and marks the costly ones.
func (p *protocol) claims(now mesh.Time, f *flow) (claims []claim) {
	members := make(map[mesh.NodeID]*member, len(f.backlog.Members))
	var costs []time.Duration
	for _, id := range f.backlog.Members {
		m := f.members[id]
		if m == nil {
			m = &member{id: id}
		}
		// A large group's plans last longer, so that it cannot keep the node computing.
		if members[id] = m; m.plan == nil || now.Sub(m.planned) > planLasts*time.Duration(1+len(f.backlog.Members)/batchSize) {
			m.plan, m.planned = p.planner.To(id), now
		}
		if m.plan != nil {
			claims, costs = append(claims, claim{member: m}), append(costs, m.plan.Cost(p.env.MTU))
		}
	}
	f.members = members
	sorted := slices.Sorted(slices.Values(costs))
	for i, c := range claims {
		c.costly = costs[i] > lazyFactor*sorted[(len(sorted)-1)/2]
	}
	return claims
}

// open makes a batch of a stream's backlog.
func (p *protocol) open(now mesh.Time, s *fanout.Stream[flow]) {
	b := &batch{waiting: p.claims(now, &s.State), pollAt: mesh.Never}
	if len(b.waiting) == 0 {
		p.Clear(s, &s.State.backlog)
		return
	}
	// The code vector gets what the list of forwarders leaves of the headroom.
	room, forwarders := p.env.MTU+wire.Headroom-wire.Overhead-wire.MessageOverhead-headerSize, 0
	for _, c := range b.waiting {
		forwarders = max(forwarders, len(c.plan.Senders)-1)
	}
	_, all := credit.Assign(plansOf(b.waiting)...)
	forwarders = max(forwarders, min(len(all), planForwarders))
	var packets []*ratecontrol.Packet
	for len(packets) < batchSize {
		longest := room - coded.Overhead(forwarders, len(packets)+1)
		if longest < b.longest {
			break
		}
		packet := p.Pop(now, s, &s.State.backlog, longest)
		if packet == nil {
			break
		}
		packets, b.longest = append(packets, packet), max(b.longest, len(packet.Data))
	}
	if s.State.waiting = now; len(packets) == 0 {
		return
	}
	b.places = min(coded.MaxForwarders, (room-b.longest-coded.Overhead(0, len(packets)))/3)
	x := &part{key: s.Next(), stream: s, batch: b, expires: now.Add(batchLifetime), reportAt: mesh.Never}
	if p.makeRoom(s) {
		x.Store = p.stores.Source(codingID(x.key), packets)
	}
	for i, packet := range packets {
		if p.env.Pool.Free(packet); i > 0 {
			s.Next()
		}
	}
	if x.Store == nil {
		p.Drop(s, forwarder.DropFull, len(packets))
		return
	}
	for i := range b.waiting {
		b.waiting[i].missing = len(packets)
	}
	p.parts = append(p.parts, x)
}

func plansOf(claims []claim) (plans []*credit.Plan) {
	for _, c := range claims {
		plans = append(plans, c.plan)
	}
	return plans
}
