package slotted

import (
	"math"
	"time"

	"github.com/soarmesh/soarmesh/forwarder"
	"github.com/soarmesh/soarmesh/forwarder/candidates"
	"github.com/soarmesh/soarmesh/forwarder/internal/selector"
	"github.com/soarmesh/soarmesh/linkstate"
	"github.com/soarmesh/soarmesh/mesh"
)

// The paper gives a packet eight tries. A weak hop gets more, to lose one in a thousand.
const (
	leastTries, mostTries = 8, 32
	hopLoss               = 1e-3
)

// A link is used only if data crosses it, and ACKs cross back, this often.
const minDelivery, minAckDelivery = 0.04, 0.2

// route is what this node lists for one destination.
type route struct {
	view *forwarder.View
	plan candidates.Route
	// long is the selector's list, and short those on it who are worth a slot.
	short, long list
	tries       int
}

// nearer leaves a margin, lest two nodes whose views differ each yield to the other.
func (r *route) nearer(id mesh.NodeID) bool {
	const margin = 0.95
	i, ok := r.view.Graph.Index(id)
	return ok && r.view.Table.Routes[i].Cost < margin*r.view.Route().Cost
}

func options(g *linkstate.Graph) candidates.Options {
	return candidates.Options{
		MaxCandidates: maxCandidates,
		Weight:        forwarder.AirtimeWeight,
		Usable: func(l linkstate.Link) bool {
			return l.Delivery >= minDelivery && g.BestDelivery(l.To, l.From) >= minAckDelivery
		},
	}
}

// view returns the table of the first of the named selector, the default and the
// ETX path that gives this node a candidate, or nil.
func (p *protocol) view(named selector.ID, destination mesh.NodeID) *forwarder.View {
	for _, id := range [...]selector.ID{named, selector.Default, selector.ETX} {
		if p.tables[id] == nil && id == selector.ETX {
			p.tables[id] = forwarder.NewETXTables(p.env)
		} else if p.tables[id] == nil {
			p.tables[id] = forwarder.NewTables(p.env, id.Selector(), options)
		}
		if v := p.tables[id].To(destination); v != nil && len(v.Route().Candidates) > 0 {
			return v
		}
	}
	return nil
}

// routeOf returns nil if there is no route.
func (p *protocol) routeOf(f *flow) *route {
	s := &f.State
	if v := p.view(s.selector, f.Destination); v == nil {
		s.route = nil
	} else if s.route == nil || s.route.view != v {
		s.route = p.newRoute(v, f.Destination)
	}
	return s.route
}

func (p *protocol) newRoute(v *forwarder.View, destination mesh.NodeID) *route {
	r := &route{view: v, plan: *v.Route()}
	h := hop{
		// Some selectors cost in metres, and the default always in airtime.
		view: p.view(selector.Default, destination), frame: microseconds(forwarder.FrameCost(r.plan.Rate)),
		slot: microseconds(p.slotOn(r.plan.Iface)),
	}
	if r.long = listOf(v, r.plan.Candidates); h.view != nil {
		r.plan.Candidates, r.plan.Cost = h.prune(r.plan.Candidates)
	}
	r.short = listOf(v, r.plan.Candidates)
	// Collisions and a stale estimate leave less than the links promise.
	const margin = 0.8
	missed := 1 - margin*reach(r.plan.Candidates)
	r.tries = int(min(mostTries, max(leastTries, math.Ceil(math.Log(hopLoss)/math.Log(missed)))))
	return r
}

func microseconds(d time.Duration) float64 { return float64(d) / float64(time.Microsecond) }

func listOf(v *forwarder.View, all []candidates.Candidate) (l list) {
	for _, c := range all {
		if tag := v.Graph.Node(c.Node).ID.Tag(); l.n < maxCandidates && !l.has(tag) {
			l.add(tag)
		}
	}
	return l
}

// Plan implements forwarder.Planner.
func (p *protocol) Plan(destination mesh.NodeID) candidates.Route {
	v := p.view(selector.Named(p.env.Selector), destination)
	if v == nil {
		return candidates.Route{}
	}
	return p.newRoute(v, destination).plan
}
