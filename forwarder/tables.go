package forwarder

import (
	"time"

	"github.com/soarmesh/soarmesh/forwarder/candidates"
	"github.com/soarmesh/soarmesh/linkstate"
	"github.com/soarmesh/soarmesh/mesh"
)

const (
	// Every node must weigh links alike, whatever its MTU.
	referenceFrame = 1500
	maxTables      = 64
)

// FrameCost returns the channel time of a full frame, as routes are costed.
func FrameCost(rate mesh.Rate) time.Duration { return rate.Cost(referenceFrame) }

// AirtimeWeight is a candidates.Options.Weight that makes costs microseconds.
func AirtimeWeight(_ linkstate.Index, _ mesh.Iface, rate mesh.Rate) float64 {
	return float64(FrameCost(rate)) / float64(time.Microsecond)
}

// View is one selector's answer for one destination.
type View struct {
	Graph *linkstate.Graph
	Self  linkstate.Index
	Table *candidates.Table
}

// Route returns this node's route.
func (v *View) Route() *candidates.Route { return &v.Table.Routes[v.Self] }

// Tables caches a selector's answers until the graph changes.
type Tables struct {
	env      *Env
	selector candidates.Selector
	options  func(*linkstate.Graph) candidates.Options
	graph    *linkstate.Graph
	views    map[mesh.NodeID]*View
}

// NewTables returns an empty cache.
func NewTables(env *Env, selector candidates.Selector, options func(*linkstate.Graph) candidates.Options) *Tables {
	return &Tables{env: env, selector: selector, options: options, views: map[mesh.NodeID]*View{}}
}

// NewETXTables returns a cache of the single paths of least two-way ETX, weighed
// by airtime.
func NewETXTables(env *Env) *Tables {
	return NewTables(env, candidates.ETX(), func(*linkstate.Graph) candidates.Options {
		return candidates.Options{Weight: AirtimeWeight}
	})
}

// To returns the view toward a destination, or nil if the graph lacks it or the
// selector refuses. The view's route has no candidates if there is no path.
func (t *Tables) To(destination mesh.NodeID) *View {
	g := t.env.Links.Graph()
	if g != t.graph {
		t.graph = g
		clear(t.views)
	}
	view, ok := t.views[destination]
	if ok {
		return view
	}
	to, ok := g.Index(destination)
	if !ok {
		return nil
	}
	if table, err := t.selector.Select(g, to, t.options(g)); err != nil {
		t.env.Node.SelectorFailed(err)
	} else {
		self, _ := g.Index(t.env.ID)
		view = &View{Graph: g, Self: self, Table: table}
	}
	if len(t.views) >= maxTables {
		clear(t.views)
	}
	t.views[destination] = view
	return view
}

// Planner is a Protocol that can show the route it would take. Without it, a node
// shows the ETX path.
type Planner interface {
	// Plan indexes into the present graph, and costs in microseconds.
	Plan(destination mesh.NodeID) candidates.Route
}
