// Package credit chooses a flow's forwarders, and works out how often each is
// expected to send, as in section 5 of Chachulski et al., "Trading Structure for
// Randomness in Wireless Opportunistic Routing".
package credit

import (
	"math"
	"slices"
	"time"

	"github.com/soarmesh/soarmesh/forwarder"
	"github.com/soarmesh/soarmesh/forwarder/candidates"
	"github.com/soarmesh/soarmesh/forwarder/internal/hop"
	"github.com/soarmesh/soarmesh/forwarder/internal/selector"
	"github.com/soarmesh/soarmesh/internal/liveness"
	"github.com/soarmesh/soarmesh/linkstate"
	"github.com/soarmesh/soarmesh/mesh"
)

const maxPlans = 128

// Sender is the source or a forwarder.
type Sender struct {
	ID    mesh.NodeID
	Iface mesh.Iface
	Rate  mesh.Rate
	// Z is its expected transmissions for each packet of the source.
	Z float64
	// progress is how much nearer to the destination it is than the source.
	progress float64
	cable    linkstate.Cable
}

// Plan is how one source reaches one destination. It never changes.
type Plan struct {
	// Senders holds the source, and then the forwarders by falling ETX to the
	// destination. No two of them, nor the destination, share a tag.
	Senders []Sender

	view *forwarder.View
}

// Cost returns the channel time that one packet takes in frames of size bytes.
func (p *Plan) Cost(size int) (total time.Duration) {
	for _, s := range p.Senders {
		total += time.Duration(s.Z * float64(max(s.Rate.Cost(size), s.cable.Capacity.Time(size))))
	}
	return total
}

// Route shows the plan as the source's candidates.
func (p *Plan) Route() candidates.Route {
	g, source := p.view.Graph, p.Senders[0]
	route := candidates.Route{Iface: source.Iface, Rate: source.Rate}
	add := func(i linkstate.Index) {
		if delivery := g.Delivery(p.view.Self, i, source.Iface, source.Rate); delivery > 0 {
			route.Candidates = append(route.Candidates, candidates.Candidate{Node: i, Delivery: delivery})
		}
	}
	add(p.view.Table.Destination)
	for _, s := range slices.Backward(p.Senders) {
		i, _ := g.Index(s.ID)
		add(i)
		route.Cost += s.Z * forwarder.AirtimeWeight(i, s.Iface, s.Rate) * s.cable.Markup()
	}
	return route
}

// Options bound a plan.
type Options struct {
	MaxForwarders int
	// MinSaving is the share of a plan's airtime that a minor forwarder must save to stay.
	MinSaving float64
	// Usable may be nil, for every link.
	Usable hop.Filter
}

// Planner makes and caches this node's plans.
type Planner struct {
	// Paths are those that the plans follow.
	Paths   *hop.Paths
	options Options
	plans   map[*forwarder.View]*Plan
	graph   *linkstate.Graph
}

// NewPlanner returns a planner that leaves out silent neighbours where it can.
func NewPlanner(env *forwarder.Env, t *liveness.Tracker, o Options) *Planner {
	// The exor selector's cost is the forward-only ETX.
	return &Planner{options: o, Paths: hop.NewPaths(env, t, selector.ExOR, o.Usable), plans: map[*forwarder.View]*Plan{}}
}

// To returns this node's plan for a destination, or nil if there is no path with
// few enough forwarders.
func (p *Planner) To(destination mesh.NodeID) *Plan {
	v := p.Paths.To(destination)
	if v == nil {
		return nil
	}
	if v.Graph != p.graph || len(p.plans) >= maxPlans {
		p.graph = v.Graph
		clear(p.plans)
	}
	plan, ok := p.plans[v]
	if !ok {
		plan = newPlan(v, p.options)
		p.plans[v] = plan
	}
	return plan
}

// Way returns how this node sends to those that are nearer to a destination than
// itself: the destination and the nodes with these tags. Its Delivery is the chance
// that any of them hears a frame, and zero if no link to them is known.
func (p *Planner) Way(destination mesh.NodeID, nearer []mesh.Tag) hop.Way {
	v := p.Paths.To(destination)
	if v == nil {
		return hop.Way{}
	}
	listed := func(l linkstate.Link) bool {
		return l.To == v.Table.Destination || slices.Contains(nearer, v.Graph.Node(l.To).ID.Tag())
	}
	reach := func(iface mesh.Iface, rate mesh.Rate) hop.Way {
		missed := 1.0
		for _, l := range v.Graph.Out(v.Self) {
			if l.Iface == iface && l.Rate == rate && listed(l) {
				missed *= 1 - l.Delivery
			}
		}
		return hop.Way{Iface: iface, Rate: rate, Delivery: 1 - missed}
	}
	// The source has assumed the interface and rate of this node's own shortest path.
	best := reach(v.Route().Iface, v.Route().Rate)
	if best.Delivery > 0 {
		return best
	}
	least := math.Inf(1)
	for _, l := range v.Graph.Out(v.Self) {
		if cost := hop.Weight(v.Graph, l) / l.Delivery; cost < least && listed(l) {
			best, least = reach(l.Iface, l.Rate), cost
		}
	}
	return best
}
