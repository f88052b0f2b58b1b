package slotted

import (
	"math"
	"slices"
	"time"

	"github.com/soarmesh/soarmesh/forwarder"
	"github.com/soarmesh/soarmesh/forwarder/candidates"
	"github.com/soarmesh/soarmesh/linkstate"
	"github.com/soarmesh/soarmesh/mesh"
)

// selectorID names the source's selector on the air: lists made by different ones
// could lead in a circle.
type selectorID uint8

// The order is part of the wire format.
var selectorNames = [...]string{"mts", "etx", "soar", "exor", "oapf", "lcor", "por", "dpor", "cmpd"}

const (
	defaultSelector selectorID = 0
	etxSelector     selectorID = 1
)

func selectorNamed(name string) selectorID {
	return selectorID(max(0, slices.Index(selectorNames[:], name)))
}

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
func (p *protocol) view(named selectorID, destination mesh.NodeID) *forwarder.View {
	for _, id := range [...]selectorID{named, defaultSelector, etxSelector} {
		if int(id) >= len(selectorNames) {
			continue
		}
		if p.tables[id] == nil && id == etxSelector {
			p.tables[id] = forwarder.NewETXTables(p.env)
		} else if p.tables[id] == nil {
			selector, _ := candidates.ByName(selectorNames[id])
			p.tables[id] = forwarder.NewTables(p.env, selector, options)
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
		view: p.view(defaultSelector, destination), frame: microseconds(forwarder.FrameCost(r.plan.Rate)),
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
	v := p.view(selectorNamed(p.env.Selector), destination)
	if v == nil {
		return candidates.Route{}
	}
	return p.newRoute(v, destination).plan
}
