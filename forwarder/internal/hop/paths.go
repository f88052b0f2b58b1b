package hop

import (
	"github.com/soarmesh/soarmesh/forwarder"
	"github.com/soarmesh/soarmesh/forwarder/candidates"
	"github.com/soarmesh/soarmesh/forwarder/internal/selector"
	"github.com/soarmesh/soarmesh/internal/liveness"
	"github.com/soarmesh/soarmesh/linkstate"
	"github.com/soarmesh/soarmesh/mesh"
)

// Filter says whether data may cross a link.
type Filter func(*linkstate.Graph, linkstate.Link) bool

// Paths caches each node's best next hop by airtime, avoiding silent neighbours where it can.
type Paths struct {
	env           *forwarder.Env
	liveness      *liveness.Tracker
	selector      selector.ID
	usable        Filter
	all, avoiding *forwarder.Tables
	version       uint32
}

// NewPaths takes a filter, or nil for every link.
func NewPaths(env *forwarder.Env, t *liveness.Tracker, id selector.ID, usable Filter) *Paths {
	p := &Paths{env: env, liveness: t, selector: id, usable: usable}
	p.all = p.tables(false)
	return p
}

func (p *Paths) tables(avoid bool) *forwarder.Tables {
	return forwarder.NewTables(p.env, p.selector.Selector(), func(g *linkstate.Graph) candidates.Options {
		return candidates.Options{MaxCandidates: 1, Weight: forwarder.AirtimeWeight, Usable: func(l linkstate.Link) bool {
			return (p.usable == nil || p.usable(g, l)) && (!avoid || !p.liveness.Silent(g.Node(l.To).ID))
		}}
	})
}

// To returns a view in which this node has a route to a destination, or nil. Views
// never change, so what is derived from one can be cached by its address.
func (p *Paths) To(destination mesh.NodeID) *forwarder.View {
	if p.liveness.AnySilent() {
		if p.version != p.liveness.Version() {
			p.avoiding, p.version = p.tables(true), p.liveness.Version()
		}
		if v := p.avoiding.To(destination); HasRoute(v) {
			return v
		}
	}
	if v := p.all.To(destination); HasRoute(v) {
		return v
	}
	return nil
}

// HasRoute reports whether there is a view, and it gives this node a candidate.
func HasRoute(v *forwarder.View) bool { return v != nil && len(v.Route().Candidates) > 0 }
