package soar

import (
	"cmp"
	"math"
	"slices"

	"github.com/soarmesh/soarmesh/forwarder"
	"github.com/soarmesh/soarmesh/forwarder/candidates"
	"github.com/soarmesh/soarmesh/forwarder/internal/hop"
	"github.com/soarmesh/soarmesh/forwarder/internal/selector"
	"github.com/soarmesh/soarmesh/internal/liveness"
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

// route is this node's forwarder list for one flow, and what follows from it.
type route struct {
	graph    *linkstate.Graph
	view     *forwarder.View
	liveness uint32
	plan     candidates.Route
	rank     rank
	list     hop.List
	others   [maxCandidates]other
	retries  int

	// main is the place of the candidate that takes most packets. If it takes most of
	// them and is heard, hasMain is set, and answers too unless it is of the first release.
	main             int
	hasMain, answers bool
	// aheads caches the hops after this node's, and after the last other's that was asked for.
	aheads [2]hopsAhead

	// hops is indexed like the graph, and unicast is set if this node's own goes so. Both need linkstate.Unicast.
	hops    []plannedHop
	unicast *unicastHop

	// chain has the rates for a fade, and rates those to choose among by signal.
	chain hop.RetryChain
	rates []mesh.Rate
	// sturdy is the rate for heralds, and heralds is set if that reaches more nodes than data does.
	sturdy  mesh.Rate
	heralds bool
	// frameLimit is zero unless long frames are allowed, and cuts is set if the destination joins pieces.
	frameLimit int
	cuts       bool
}

func (r *route) exists() bool { return r != nil && r.list.Len() > 0 }

func (r *route) leavesBy(iface mesh.Iface) bool { return r.exists() && r.plan.Iface == iface }

// listRule is a policy's part in a route.
type listRule interface {
	// choose returns this node's candidates, and the view whose costs rank them.
	choose(v *forwarder.View, id selector.ID, source linkstate.Index) (*forwarder.View, candidates.Route)
	// retries takes the chance that some candidate hears a packet.
	retries(delivery float64) int
}

// routes builds one protocol's routes, from the selectors' cached tables.
type routes struct {
	env      *forwarder.Env
	rule     listRule
	tables   [selector.Count][2]*forwarder.Tables
	etx      *forwarder.Tables
	liveness liveness.Tracker
}

func newRoutes(env *forwarder.Env, etx *forwarder.Tables, rule listRule) routes {
	return routes{env: env, rule: rule, etx: etx, liveness: liveness.Tracker{Links: env.Links}}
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
func (rs *routes) view(id selector.ID, destination mesh.NodeID) (*forwarder.View, selector.ID) {
	for _, id := range [2]selector.ID{id, selector.Default} {
		if id == selector.ETX {
			break
		}
		for i, twoWay := range [2]bool{false, true} {
			if rs.tables[id][i] == nil {
				rs.tables[id][i] = forwarder.NewTables(rs.env, id.Selector(), func(g *linkstate.Graph) candidates.Options {
					return options(g, twoWay)
				})
			}
			if v := rs.tables[id][i].To(destination); answerable(v) {
				return v, id
			}
		}
	}
	return rs.etx.To(destination), selector.ETX
}

// isCurrent reports whether a route, which may be nil, fits the graph and who is silent.
func (rs *routes) isCurrent(now mesh.Time, r *route) bool {
	rs.liveness.Refresh(now)
	return r != nil && r.graph == rs.env.Links.Graph() && r.liveness == rs.liveness.Version()
}

func (rs *routes) build(id selector.ID, source, destination mesh.NodeID) *route {
	g := rs.env.Links.Graph()
	r := &route{graph: g, liveness: rs.liveness.Version(), rank: unranked - 1}
	v, id := rs.view(id, destination)
	if !hop.HasRoute(v) {
		return r
	}
	from, ok := g.Index(source)
	if !ok {
		from = v.Self
	}
	v, r.plan = rs.rule.choose(v, id, from)
	rankOf := func(i linkstate.Index) rank { return rankAt(v.Table.Routes[i].Cost, i) }
	r.plan.Candidates = slices.SortedFunc(slices.Values(r.plan.Candidates), func(a, b candidates.Candidate) int {
		return cmp.Compare(rankOf(a.Node), rankOf(b.Node))
	})
	if id == selector.Default {
		r.plan.Candidates = prune(v, r.plan)
	}
	r.rank = rankOf(v.Self)
	missed, listed := 1.0, r.plan.Candidates[:0:0]
	for _, c := range r.plan.Candidates {
		o := describe(g, v.Self, c.Node, c.Delivery)
		if n := r.list.Len(); n < maxCandidates && r.list.Add(o.tag) {
			r.others[n], listed = o, append(listed, c)
			missed *= 1 - c.Delivery
		}
	}
	r.view, r.plan.Candidates = v, listed
	r.retries, r.chain = rs.rule.retries(1-missed), hop.NewRetryChain(v.Graph, v.Self, r.plan, 1-missed)
	if r.exists() && r.plan.Rate != mesh.Wired {
		r.planTurns()
		rs.planUnicast(r)
	}
	return r
}

// planTurns derives what bulk flows on a radio go by.
func (r *route) planTurns() {
	g, self := r.graph, r.view.Self
	r.main, _ = mainCandidate(r.plan.Candidates)
	r.hasMain = r.others[r.main].has*r.others[r.main].heard > mainShare
	r.answers = r.hasMain && g.Node(r.plan.Candidates[r.main].Node).Has(linkstate.JoinsPieces)
	r.rates = signalRates(r)
	r.sturdy, r.heralds = sturdyRate(g, self, r.plan.Iface, r.plan.Rate)
	r.frameLimit, r.cuts = frameLimit(g, self, r.plan), g.Node(r.view.Table.Destination).Has(linkstate.JoinsPieces)
}

// avoidSilent returns a view without the silent candidates, if there is a route
// without them.
func (rs *routes) avoidSilent(v *forwarder.View, id selector.ID) *forwarder.View {
	silent := func(i linkstate.Index) bool { return rs.liveness.Silent(v.Graph.Node(i).ID) }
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
	// The destination takes what it hears whether listed or not, so it stays.
	isDestination := func(c candidates.Candidate) bool { return c.Node == v.Table.Destination }
	return hop.Prune(plan.Candidates, minSaving, func(listed []candidates.Candidate) float64 {
		if slices.ContainsFunc(listed, isDestination) != slices.ContainsFunc(plan.Candidates, isDestination) {
			return math.Inf(1)
		}
		cost, missed := forwarder.AirtimeWeight(v.Self, plan.Iface, plan.Rate), 1.0
		for _, c := range listed {
			cost += missed * c.Delivery * v.Table.Routes[c.Node].Cost
			missed *= 1 - c.Delivery
		}
		return cost / (1 - missed)
	})
}

// plan returns the route that a new flow would take.
func (rs *routes) plan(id selector.ID, destination mesh.NodeID) candidates.Route {
	v, id := rs.view(id, destination)
	if v == nil {
		return candidates.Route{}
	}
	plan := rs.build(id, rs.env.ID, destination).plan
	if v, _ := rs.view(selector.Default, destination); id != selector.ETX {
		plan.Cost = v.Route().Cost // Some selectors cost in metres.
	}
	return plan
}

// wayTo returns the way that gets an ACK or a report to a neighbour soonest.
func (rs *routes) wayTo(to mesh.NodeID, otherwise mesh.Iface) hop.Way {
	return hop.WayTo(rs.env, to, otherwise, func(l linkstate.Link) float64 {
		return hop.AckCost(l, ackFrameSize)
	})
}
