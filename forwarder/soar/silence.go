package soar

import (
	"slices"
	"time"

	"github.com/soarmesh/soarmesh/forwarder"
	"github.com/soarmesh/soarmesh/forwarder/candidates"
	"github.com/soarmesh/soarmesh/forwarder/internal/selector"
	"github.com/soarmesh/soarmesh/linkstate"
	"github.com/soarmesh/soarmesh/mesh"
)

const (
	// A candidate is silent once a live one would have been heard but for this chance.
	silentChance = 1e-3
	// Even a perfect link loses some exchanges to collisions.
	bestExchange  = 0.7
	maxSuspects   = 32
	suspectExpiry = 30 * time.Second
)

// suspect is a candidate that has sent nothing since it missed an ACK. Missing ACKs
// reveal a dead relay long before missing probes do.
type suspect struct {
	id          mesh.NodeID
	first, last mesh.Time
	chance      float64
}

func (s *suspect) silent() bool { return s.chance < silentChance }

// missed notes that a candidate has not answered a packet sent at a time. Packets
// that time out together count once.
func (p *protocol) missed(o *other, sent mesh.Time) {
	if heard, ok := p.env.Links.LastHeard(o.id); ok && heard >= sent {
		return
	}
	i := slices.IndexFunc(p.suspects, func(s suspect) bool { return s.id == o.id })
	if i < 0 {
		if len(p.suspects) == maxSuspects {
			return
		}
		i, p.suspects = len(p.suspects), append(p.suspects, suspect{id: o.id, first: sent, last: sent, chance: 1})
	}
	if s := &p.suspects[i]; sent >= s.last && !s.silent() {
		s.last = p.now
		if s.chance *= 1 - bestExchange*float64(o.has*o.heard); s.silent() {
			p.routes.suspects++
		}
	}
}

// pardon clears the suspects that have been heard again.
func (p *protocol) pardon() {
	if len(p.suspects) == 0 {
		return
	}
	p.suspects = slices.DeleteFunc(p.suspects, func(s suspect) bool {
		heard, ok := p.env.Links.LastHeard(s.id)
		cleared := ok && heard >= s.first || p.now.Sub(s.last) > suspectExpiry
		if cleared && s.silent() {
			p.routes.suspects++
		}
		return cleared
	})
}

// avoidSilent returns a view without the silent candidates, if there is a route
// without them.
func (p *protocol) avoidSilent(v *forwarder.View, id selector.ID) *forwarder.View {
	silent := func(i linkstate.Index) bool {
		return slices.ContainsFunc(p.suspects, func(s suspect) bool { return s.silent() && s.id == v.Graph.Node(i).ID })
	}
	if !slices.ContainsFunc(v.Route().Candidates, func(c candidates.Candidate) bool { return silent(c.Node) }) {
		return v
	}
	o := options(v.Graph, true)
	usable := o.Usable
	o.Usable = func(l linkstate.Link) bool {
		// Others may still reach a destination that this node cannot.
		return usable(l) && (!silent(l.To) || l.To == v.Table.Destination && l.From != v.Self)
	}
	table, err := id.Selector().Select(v.Graph, v.Table.Destination, o)
	if err != nil || len(table.Routes[v.Self].Candidates) == 0 {
		return v
	}
	return &forwarder.View{Graph: v.Graph, Self: v.Self, Table: table}
}
