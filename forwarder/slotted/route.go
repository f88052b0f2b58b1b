package slotted

import (
	"math"

	"github.com/soarmesh/soarmesh/forwarder"
	"github.com/soarmesh/soarmesh/forwarder/candidates"
	"github.com/soarmesh/soarmesh/forwarder/internal/hop"
	"github.com/soarmesh/soarmesh/forwarder/internal/selector"
	"github.com/soarmesh/soarmesh/linkstate"
	"github.com/soarmesh/soarmesh/mesh"
)

// The paper gives a packet eight tries. A weak hop gets more, to lose one in a thousand.
const (
	leastTries, mostTries = 8, 32
	hopLoss               = 1e-3
)

// A link is used only if ACKs cross back this often.
const minAckDelivery = 0.2

// route is what this node lists for one destination.
type route struct {
	view *forwarder.View
	plan candidates.Route
	// long is the selector's list, and short those on it who are worth a slot.
	short, long hop.List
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
			return l.Delivery >= hop.MinDelivery && g.BestDelivery(l.To, l.From) >= minAckDelivery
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
		if v := p.tables[id].To(destination); hop.HasRoute(v) {
			return v
		}
	}
	return nil
}

// routeOf returns nil if there is no route.
func (p *protocol) routeOf(f *flowState) *route {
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
	h := pricing{
		// Some selectors cost in metres, and the default always in airtime.
		view: p.view(selector.Default, destination), frame: hop.Microseconds(forwarder.FrameCost(r.plan.Rate)),
		slot: hop.Microseconds(p.slotOn(r.plan.Iface)),
	}
	if r.long = listOf(v, r.plan.Candidates); h.view != nil {
		r.plan.Candidates = hop.Prune(r.plan.Candidates, 0, h.cost)
		r.plan.Cost = h.cost(r.plan.Candidates)
	}
	r.short = listOf(v, r.plan.Candidates)
	// Collisions and a stale estimate leave less than the links promise.
	const margin = 0.8
	r.tries = hop.Tries(margin*hop.Reach(r.plan.Candidates), hopLoss, leastTries, mostTries)
	return r
}

func listOf(v *forwarder.View, all []candidates.Candidate) (l hop.List) {
	for _, c := range all[:min(len(all), maxCandidates)] {
		l.Add(v.Graph.Node(c.Node).ID.Tag())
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

// copyFrames is how far a copy gets before it meets a node that has seen the packet.
const copyFrames = 1.5

// pricing prices a list in microseconds, with what selectors leave out: each candidate's
// slot, the tries that lost ACKs cause, and the copies that they leave.
type pricing struct {
	view        *forwarder.View
	frame, slot float64
}

func (h *pricing) cost(listed []candidates.Candidate) float64 {
	g := h.view.Graph
	onward, missed, unanswered := 0.0, 1.0, 1.0
	for i, c := range listed {
		unaware := 1.0
		for _, better := range listed[:i] {
			unaware *= 1 - better.Delivery*g.BestDelivery(better.Node, c.Node)
		}
		rest := h.view.Table.Routes[c.Node].Cost
		if math.IsInf(rest, 0) {
			return rest
		}
		onward += c.Delivery * (missed*rest*(1+h.slot/h.frame) + (unaware-missed)*min(rest, copyFrames*h.frame))
		missed *= 1 - c.Delivery
		unanswered *= 1 - c.Delivery*g.BestDelivery(c.Node, h.view.Self)
	}
	return (h.frame+float64(len(listed))*h.slot)/(1-unanswered) + onward/(1-missed)
}
