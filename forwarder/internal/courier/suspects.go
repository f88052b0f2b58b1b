package courier

import (
	"slices"
	"time"

	"github.com/soarmesh/soarmesh/forwarder"
	"github.com/soarmesh/soarmesh/forwarder/candidates"
	"github.com/soarmesh/soarmesh/linkstate"
	"github.com/soarmesh/soarmesh/mesh"
)

const (
	maxSuspects = 16
	// By then link state has dropped a dead node.
	suspicionLasts = 15 * time.Second
)

type suspect struct {
	id    mesh.NodeID
	since mesh.Time
}

// Suspects are neighbours that failed to answer and have not been heard since.
// Missing answers reveal a dead relay long before missing probes do.
type Suspects struct {
	env     *forwarder.Env
	list    []suspect
	version uint32
}

// Accuse suspects a neighbour, unless it has been heard after a time.
func (s *Suspects) Accuse(now mesh.Time, id mesh.NodeID, silentSince mesh.Time) {
	if last, ok := s.env.Links.LastHeard(id); ok && last <= silentSince && !s.Has(id) && len(s.list) < maxSuspects {
		s.list = append(s.list, suspect{id, now})
		s.version++
	}
}

// Has reports whether a node is suspected.
func (s *Suspects) Has(id mesh.NodeID) bool {
	return slices.ContainsFunc(s.list, func(x suspect) bool { return x.id == id })
}

func (s *Suspects) pardon(now mesh.Time) {
	s.list = slices.DeleteFunc(s.list, func(x suspect) bool {
		last, _ := s.env.Links.LastHeard(x.id)
		if last <= x.since && now.Sub(x.since) < suspicionLasts {
			return false
		}
		s.version++
		return true
	})
}

// Filter says whether data may cross a link.
type Filter func(*linkstate.Graph, linkstate.Link) bool

// Tables caches each node's best next hop by airtime, avoiding suspects where it can.
type Tables struct {
	suspects      *Suspects
	selector      candidates.Selector
	usable        Filter
	all, avoiding *forwarder.Tables
	version       uint32
}

// NewTables takes the name of a selector, and a filter or nil.
func NewTables(s *Suspects, selector string, usable Filter) *Tables {
	t := &Tables{suspects: s, usable: usable}
	t.selector, _ = candidates.ByName(selector)
	t.all = t.tables(false)
	return t
}

func (t *Tables) tables(avoid bool) *forwarder.Tables {
	return forwarder.NewTables(t.suspects.env, t.selector, func(g *linkstate.Graph) candidates.Options {
		return candidates.Options{MaxCandidates: 1, Weight: forwarder.AirtimeWeight, Usable: func(l linkstate.Link) bool {
			return (t.usable == nil || t.usable(g, l)) && (!avoid || !t.suspects.Has(g.Node(l.To).ID))
		}}
	})
}

// From returns a view in which this node has a route to a destination, or nil. Views
// never change, so what is derived from one can be cached by its address.
func (t *Tables) From(destination mesh.NodeID) *forwarder.View {
	if len(t.suspects.list) > 0 {
		if t.version != t.suspects.version {
			t.avoiding, t.version = t.tables(true), t.suspects.version
		}
		if v := t.avoiding.To(destination); v != nil && len(v.Route().Candidates) > 0 {
			return v
		}
	}
	if v := t.all.To(destination); v != nil && len(v.Route().Candidates) > 0 {
		return v
	}
	return nil
}
