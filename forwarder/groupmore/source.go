package groupmore

import (
	"slices"
	"time"

	"github.com/soarmesh/soarmesh/forwarder"
	"github.com/soarmesh/soarmesh/forwarder/internal/coded"
	"github.com/soarmesh/soarmesh/forwarder/internal/credit"
	"github.com/soarmesh/soarmesh/internal/flow"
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
	// queueTarget is the queue's standing delay: no batch could fill in CoDel's usual.
	queueTarget   = time.Second
	batchLifetime = 6 * time.Second
	// A member is lazy if it is costly, or has left silentPolls in a row unanswered.
	// Then it is polled every silentGap.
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

// need is what one member lacks of a batch.
type need struct {
	*member
	missing int
	// served is set from when frames are granted for it until it reports.
	served bool
}

// batch is a part's state at the source.
type batch struct {
	waiting []need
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
	return x.batch != nil && slices.ContainsFunc(x.batch.waiting, func(c need) bool { return !c.lazy() })
}

// opens reports whether a stream's next batch may begin.
func (p *protocol) opens(now mesh.Time, s *stream) bool {
	urgent := 0
	for _, x := range p.parts {
		if x.stream == s && x.urgent() {
			if urgent++; !x.batch.launched {
				return false
			}
		}
	}
	return urgent < window && (s.Queued() >= batchSize || now.Sub(s.QueuedSince) >= linger)
}

// needs returns the members that have a plan, and marks the costly ones.
func (p *protocol) needs(now mesh.Time, s *stream) (needs []need) {
	members := make(map[mesh.NodeID]*member, len(s.Members))
	var costs []time.Duration
	for _, id := range s.Members {
		m := s.members[id]
		if m == nil {
			m = &member{id: id}
		}
		// A large group's plans last longer, so that it cannot keep the node computing.
		if members[id] = m; m.plan == nil || now.Sub(m.planned) > planLasts*time.Duration(1+len(s.Members)/batchSize) {
			m.plan, m.planned = p.planner.To(id), now
		}
		if m.plan != nil {
			needs, costs = append(needs, need{member: m}), append(costs, m.plan.Cost(p.env.MTU))
		}
	}
	s.members = members
	limit := flow.LazyAbove(costs)
	for i, c := range needs {
		c.costly = costs[i] > limit
	}
	return needs
}

// open makes a batch of a stream's queue.
func (p *protocol) open(now mesh.Time, s *stream) {
	b := &batch{waiting: p.needs(now, s), pollAt: mesh.Never}
	if len(b.waiting) == 0 {
		s.Clear()
		return
	}
	// The code vector gets what the list of forwarders leaves of the headroom.
	room, forwarders := p.env.MTU+wire.Headroom-wire.Overhead-wire.MessageOverhead-headerSize, 0
	for _, c := range b.waiting {
		forwarders = max(forwarders, len(c.plan.Senders)-1)
	}
	_, all := credit.Assign(plansOf(b.waiting)...)
	forwarders = max(forwarders, min(len(all), coded.Plans.MaxForwarders))
	var packets []*ratecontrol.Packet
	for len(packets) < batchSize {
		longest := room - coded.Overhead(forwarders, len(packets)+1)
		if longest < b.longest {
			break
		}
		packet := s.Pop(now, longest)
		if packet == nil {
			break
		}
		packets, b.longest = append(packets, packet), max(b.longest, len(packet.Data))
	}
	if s.QueuedSince = now; len(packets) == 0 {
		return
	}
	b.places = min(coded.MaxForwarders, (room-b.longest-coded.Overhead(0, len(packets)))/3)
	x := &part{key: s.Key(s.Next), stream: s, batch: b, expires: now.Add(batchLifetime), reportAt: mesh.Never}
	if p.makeRoom(s) {
		x.Store = p.stores.Source(codingID(x.key), packets)
	}
	for _, packet := range packets {
		p.env.Pool.Free(packet)
		s.Number()
	}
	if x.Store == nil {
		s.Drop(forwarder.DropFull, len(packets))
		return
	}
	for i := range b.waiting {
		b.waiting[i].missing = len(packets)
	}
	p.parts = append(p.parts, x)
}

func plansOf(needs []need) (plans []*credit.Plan) {
	for _, c := range needs {
		plans = append(plans, c.plan)
	}
	return plans
}
