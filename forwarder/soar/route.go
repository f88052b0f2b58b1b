package soar

import (
	"cmp"
	"math"
	"slices"
	"time"

	"github.com/soarmesh/soarmesh/forwarder"
	"github.com/soarmesh/soarmesh/forwarder/candidates"
	"github.com/soarmesh/soarmesh/forwarder/internal/selector"
	"github.com/soarmesh/soarmesh/linkstate"
	"github.com/soarmesh/soarmesh/mesh"
)

const (
	// A sender must hear at least this share of some candidate's ACKs. The others'
	// can reach it through that one's.
	minAckDelivery = 0.08
	// A candidate costs ACKs and waiting, so it must save this share of the route's cost.
	minSaving = 0.01
	// The low bits of a rank break ties.
	rankUnit = 1 << 11
)

// route is this node's forwarder list for one flow. It never changes.
type route struct {
	graph    *linkstate.Graph
	liveness uint32
	plan     candidates.Route
	rank     rank
	list     list
	others   [maxCandidates]other
	// retries keeps a hop's loss under 0.1%.
	retries int
}

func (r *route) exists() bool { return r.list.n > 0 }

// routes caches the selectors' tables.
type routes struct {
	tables [selector.Count][2]*forwarder.Tables
	etx    *forwarder.Tables
}

func newRoutes(v variant, env *forwarder.Env) routes {
	if v.paper {
		return routes{etx: forwarder.NewTables(env, selector.ETX.Selector(), paperOptions)}
	}
	return routes{etx: forwarder.NewETXTables(env)}
}

// paperOptions keeps to each link's surest rates. The paper has one rate, and its
// three retries are too few at the lossy ones that cost least airtime.
func paperOptions(g *linkstate.Graph) candidates.Options {
	const nearlyBest = 0.9
	return candidates.Options{Weight: forwarder.AirtimeWeight, Usable: func(l linkstate.Link) bool {
		return l.Delivery >= nearlyBest*g.BestDelivery(l.From, l.To)
	}}
}

// options allows every link, or only those that ACKs can cross back.
func options(g *linkstate.Graph, twoWay bool) candidates.Options {
	o := candidates.Options{MaxCandidates: maxCandidates, Weight: forwarder.AirtimeWeight}
	if twoWay {
		o.Usable = func(l linkstate.Link) bool { return g.BestDelivery(l.To, l.From) >= minAckDelivery }
	}
	return o
}

// answerable reports whether this node has a route, and can hear who takes its packets.
func answerable(v *forwarder.View) bool {
	if v == nil {
		return false
	}
	missed, heard := 1.0, 0.0
	for _, c := range v.Route().Candidates {
		if missed *= 1 - c.Delivery; v.Graph.BestDelivery(c.Node, v.Self) >= minAckDelivery {
			heard = 1 - (1-heard)*(1-c.Delivery)
		}
	}
	return heard > 0 && heard >= (1-missed)/2
}

// view returns the first of the named selector, the default and the ETX path that
// gives this node a route, with the selector's number.
func (p *protocol) view(id selector.ID, destination mesh.NodeID) (*forwarder.View, selector.ID) {
	for _, id := range [2]selector.ID{id, selector.Default} {
		if id == selector.ETX {
			break
		}
		for i, twoWay := range [2]bool{false, true} {
			if p.routes.tables[id][i] == nil {
				p.routes.tables[id][i] = forwarder.NewTables(p.env, id.Selector(), func(g *linkstate.Graph) candidates.Options {
					return options(g, twoWay)
				})
			}
			if v := p.routes.tables[id][i].To(destination); answerable(v) {
				return v, id
			}
		}
	}
	return p.routes.etx.To(destination), selector.ETX
}

// routeOf returns the flow's present route, and brings its rank up to date.
func (p *protocol) routeOf(f *flow) *route {
	p.liveness.Refresh(p.now)
	if g := p.env.Links.Graph(); f.route == nil || f.route.graph != g || f.route.liveness != p.liveness.Version() {
		f.route = p.newRoute(g, f.selector, f.source, f.destination)
	}
	r := f.route.rank
	if p.now < f.ceilingEnds {
		r = min(r, f.ceiling)
	}
	if r < f.rank {
		for _, h := range f.held {
			e := f.ledger.at(h.seq)
			e.claim = min(e.claim, r)
		}
	}
	f.rank = r
	return f.route
}

func (p *protocol) newRoute(g *linkstate.Graph, id selector.ID, source, destination mesh.NodeID) *route {
	r := &route{graph: g, liveness: p.liveness.Version(), rank: unranked - 1}
	v, id := p.view(id, destination)
	if v == nil || len(v.Route().Candidates) == 0 {
		return r
	}
	if p.paper {
		from, ok := g.Index(source)
		if !ok {
			from = v.Self
		}
		r.plan = candidates.NearPath(g, v.Table, from, v.Self, paperOptions(g))
	} else {
		v = p.avoidSilent(v, id)
		r.plan = *v.Route()
	}
	rankOf := func(i linkstate.Index) rank { return rankAt(v.Table.Routes[i].Cost, i) }
	r.plan.Candidates = slices.SortedFunc(slices.Values(r.plan.Candidates), func(a, b candidates.Candidate) int {
		return cmp.Compare(rankOf(a.Node), rankOf(b.Node))
	})
	if id == selector.Default {
		r.plan.Candidates = prune(v, r.plan)
	}
	r.rank = rankOf(v.Self)
	missed := 1.0
	for _, c := range r.plan.Candidates {
		o := describe(g, v.Self, c.Node, c.Delivery)
		if r.list.n < maxCandidates && r.list.position(o.tag) < 0 {
			r.list.tags[r.list.n], r.others[r.list.n] = o.tag, o
			r.list.n++
			missed *= 1 - c.Delivery
		}
	}
	r.retries = p.retryLimit(1 - missed)
	return r
}

// avoidSilent returns a view without the silent candidates, if there is a route
// without them.
func (p *protocol) avoidSilent(v *forwarder.View, id selector.ID) *forwarder.View {
	silent := func(i linkstate.Index) bool { return p.liveness.Silent(v.Graph.Node(i).ID) }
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

// rankAt relies on positive floats sorting as their bits do.
func rankAt(cost float64, tieBreak linkstate.Index) rank {
	if cost == 0 {
		return 0
	}
	return rank(math.Float32bits(float32(cost)))&^(rankUnit-1) | rank(tieBreak)%rankUnit
}

// prune drops, least useful first, the candidates that save less than minSaving.
func prune(v *forwarder.View, plan candidates.Route) []candidates.Candidate {
	kept := plan.Candidates
	costWithout := func(left int) float64 {
		cost, missed := forwarder.AirtimeWeight(v.Self, plan.Iface, plan.Rate), 1.0
		for i, c := range kept {
			if i != left {
				cost += missed * c.Delivery * v.Table.Routes[c.Node].Cost
				missed *= 1 - c.Delivery
			}
		}
		return cost / (1 - missed)
	}
	for len(kept) > 1 {
		least, limit := -1, costWithout(-1)*(1+minSaving)
		for i, c := range kept {
			// The destination takes what it hears whether listed or not.
			if cost := costWithout(i); cost < limit && c.Node != v.Table.Destination {
				least, limit = i, cost
			}
		}
		if least < 0 {
			break
		}
		kept = slices.Delete(kept, least, least+1)
	}
	return kept
}

func (p *protocol) retryLimit(delivery float64) int {
	if p.paper {
		return paperRetries
	}
	const (
		least, most = 12, 100
		// Aim well under 0.1%, and leave room for collisions and a stale estimate.
		loss, margin = 1e-4, 0.6
	)
	return int(min(most, max(least, math.Ceil(math.Log(loss)/math.Log(1-margin*delivery)))))
}

// lowerRank makes this node rank below a sender that has listed it.
func (p *protocol) lowerRank(f *flow, to rank) {
	const lasts = time.Second
	f.ceiling, f.ceilingEnds = to, p.now.Add(lasts)
	p.routeOf(f)
}

// Plan implements forwarder.Planner.
func (p *protocol) Plan(destination mesh.NodeID) candidates.Route {
	v, id := p.view(p.chosenSelector(), destination)
	if v == nil {
		return candidates.Route{}
	}
	plan := p.newRoute(v.Graph, id, p.env.ID, destination).plan
	if v, _ := p.view(selector.Default, destination); id != selector.ETX {
		plan.Cost = v.Route().Cost // Some selectors cost in metres.
	}
	return plan
}

func (p *protocol) chosenSelector() selector.ID {
	return selector.Named(cmp.Or(p.selector, p.env.Selector))
}
