package groupmore

import (
	"errors"
	"net/netip"
	"slices"
	"time"

	"github.com/soarmesh/soarmesh/coding"
	"github.com/soarmesh/soarmesh/forwarder"
	"github.com/soarmesh/soarmesh/forwarder/internal/coded"
	"github.com/soarmesh/soarmesh/forwarder/internal/hop"
	"github.com/soarmesh/soarmesh/forwarder/internal/singlepath"
	"github.com/soarmesh/soarmesh/internal/flow"
	"github.com/soarmesh/soarmesh/linkstate"
	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/wire"
)

const (
	// A member that hears nothing new reports its rank this often.
	maxReports = 3
	// A forwarder makes up for losses only to a member that hears it this well.
	leastReach = 0.3
)

// Receive implements forwarder.Multicast.
func (p *protocol) Receive(now mesh.Time, from *forwarder.Heard, message []byte) error {
	if len(message) == 0 || message[0] < singlepath.FirstKind {
		return p.single.Receive(now, from, message)
	} else if message[0] != kindData {
		return nil
	}
	r := wire.NewReader(message)
	h := readHeader(&r)
	var m coded.Message
	if err := m.Parse(&r); err != nil {
		return err
	}
	group, member := p.joined(h.group)
	listed := m.List.Has(p.env.ID.Tag())
	if h.source == p.env.ID || !member && !listed {
		return nil
	}
	if !member {
		if group = p.announced(h); !group.IsValid() {
			return nil
		}
	}
	s, err := p.Join(now, h.key.Flow, flow.Ends{Source: h.source, Group: group})
	if s == nil {
		return err
	}
	x := p.partOf(h.key)
	if x == nil {
		if !listed && hasAll(s, h.key.Seq, m.Size) {
			return nil
		}
		if x = p.addPart(s, h.key, m.Size, member); x == nil {
			return forwarder.ErrFull
		}
	}
	x.expires = now.Add(partExpiry)
	return p.receiveData(now, from, x, &m, listed)
}

func (p *protocol) joined(tag groupTag) (netip.Addr, bool) {
	for _, m := range p.memberships() {
		if tagOf(m.Group) == tag {
			return m.Group, true
		}
	}
	return netip.Addr{}, false
}

// announced returns the group of a batch that this node only relays.
func (p *protocol) announced(h header) netip.Addr {
	if s := p.Find(h.key.Flow); s != nil {
		return s.Group
	}
	g := p.env.Links.Graph()
	for i := range linkstate.Index(g.Len()) {
		for _, group := range g.Node(i).Groups {
			if tagOf(group) == h.group {
				return group
			}
		}
	}
	return netip.Addr{}
}

func hasAll(s *stream, first flow.Seq, size int) bool {
	for i := range flow.Seq(size) {
		if !s.Seen.Has(first + i) {
			return false
		}
	}
	return true
}

func (p *protocol) addPart(s *stream, key flow.Key, size int, member bool) *part {
	if !p.makeRoom(s) {
		return nil
	}
	x, role := &part{key: key, stream: s, reportAt: mesh.Never}, forwarder.Relay
	if member && !hasAll(s, key.Seq, size) {
		x.decoded, role = make([]bool, size), forwarder.Destination
	}
	if x.Store = p.stores.Receiver(role, coding.Batch{ID: codingID(key), Size: size}); x.Store == nil {
		return nil
	}
	p.parts = append(p.parts, x)
	return x
}

func (p *protocol) receiveData(now mesh.Time, from *forwarder.Heard, x *part, m *coded.Message, listed bool) error {
	s := x.stream
	innovative, err := x.Store.Add(m)
	if err != nil {
		return err
	}
	if listed && m.Direction(s.Source, from.Sender, p.env.ID) == coded.Upstream {
		ways := p.waysOf(now, s)
		x.Earn(now, from, m, slices.ContainsFunc(ways, func(w hop.Way) bool { return w.Iface == from.Iface }))
		if len(ways) > 1 {
			x.Grant(float64(len(ways)-1) * m.List.Credit(m.List.Position(p.env.ID.Tag())))
		}
	}
	if !innovative {
		s.Status.Duplicates++
	} else if x.decoded == nil {
		s.Status.Received++
	} else if err := p.decode(now, x); err != nil {
		p.free(x)
		return err
	}
	switch {
	case x.decoded == nil:
	case !x.Store.Full():
		x.reports, x.reportAt = 0, now.Add(time.Duration(m.Remaining)*from.Rate.Cost(from.Size)+p.reportDelay(x))
	case innovative:
		p.report(now, x)
	}
	return nil
}

// decode hands the host the packets that the latest mixture has determined.
func (p *protocol) decode(now mesh.Time, x *part) error {
	for i, done := range x.decoded {
		if done {
			continue
		}
		packet, err := x.Store.Packet(i)
		if errors.Is(err, coding.ErrPending) {
			continue
		}
		if group, _ := flow.GroupOf(packet); err != nil || group != x.stream.Group {
			return wire.ErrCorrupt
		}
		x.decoded[i] = true
		p.Arrive(now, x.stream, x.key.Seq+flow.Seq(i), packet)
	}
	return nil
}

// reportDelay is how long the missing packets may yet take.
func (p *protocol) reportDelay(x *part) time.Duration {
	each, _ := p.single.Cost(x.stream.Source, p.env.MTU)
	return p.single.Turnaround(x.stream.Source) + each*time.Duration(x.Store.Size()-x.Store.Rank()+1)<<x.reports
}

func (p *protocol) report(now mesh.Time, x *part) {
	p.single.Send(now, x.stream.Source, note{x.header(kindReport), p.env.ID, x.Store.Size(), x.Store.Rank()}.append(nil))
	if x.reports, x.reportAt = x.reports+1, mesh.Never; x.reports < maxReports && !x.Store.Full() {
		x.reportAt = now.Add(2 * p.reportDelay(x))
	}
}

// noted is the single path's Handler.
func (p *protocol) noted(now mesh.Time, stage singlepath.Stage, payload []byte) (pass bool, err error) {
	n, err := parseNote(payload)
	switch {
	case err != nil:
		return false, err
	case stage == singlepath.Arrived && n.kind == kindPoll:
		p.answer(now, n)
	case stage == singlepath.Arrived && n.kind == kindReport:
		p.reported(now, n)
	case stage == singlepath.Passing && n.kind == kindReport && n.rank < n.size:
		pass = p.makeUp(now, &n)
		n.append(payload[:0])
		return pass, nil
	}
	return true, nil
}

// answer tells the source this node's rank. One that has left needs nothing more.
func (p *protocol) answer(now mesh.Time, n note) {
	n.kind, n.member, n.rank = kindReport, p.env.ID, 0
	s, x := p.Find(n.key.Flow), p.partOf(n.key)
	if _, member := p.joined(n.group); !member || s != nil && hasAll(s, n.key.Seq, n.size) {
		n.rank = n.size
	} else if x != nil && x.batch == nil && x.decoded == nil {
		p.free(x) // It was begun before the join, and cannot be decoded.
	} else if x != nil {
		n.rank = min(x.Store.Rank(), n.size)
	}
	p.single.Send(now, n.source, n.append(nil))
}

// makeUp lets a forwarder send what it has beyond a passing report's rank, and
// reports whether the source is needed for the rest.
func (p *protocol) makeUp(now mesh.Time, n *note) bool {
	x := p.partOf(n.key)
	if x == nil || x.batch != nil || x.Store.Size() != n.size || x.Store.Rank() <= n.rank || len(p.waysOf(now, x.stream)) == 0 {
		return true
	}
	way := p.planner.Way(n.member, nil)
	if way.Delivery < leastReach {
		return true
	}
	if x.Due() == mesh.Never {
		// With no list, these frames earn no credit on the other branches.
		x.List = coded.List{}
		x.Grant(withMargin(x.Store.Rank()-n.rank) / way.Delivery * float64(len(x.stream.ways)))
	}
	n.rank = x.Store.Rank()
	return n.rank < n.size
}
