package etxunicast

import (
	"math"
	"slices"
	"time"

	"github.com/soarmesh/soarmesh/forwarder"
	"github.com/soarmesh/soarmesh/linkstate"
	"github.com/soarmesh/soarmesh/mesh"
)

const (
	// reviewInterval is how long a choice stands if nothing is lost, as in Minstrel.
	reviewInterval = 50 * time.Millisecond
	// Only the link in use is charged for collisions, and a change of neighbour
	// reorders packets. So that link keeps the route until it costs this much more.
	hysteresis = 1.5
)

// goal is a packet's destination, and whether it has had its one detour: a hop to a
// neighbour that link state puts no nearer. Every other hop makes progress, so what
// one node alone knows cannot keep a packet in a loop.
type goal struct {
	to       mesh.NodeID
	detoured bool
}

type choice struct {
	hop
	detour bool
	graph  *linkstate.Graph
	until  mesh.Time
}

// router chooses a packet's next hop and rate: the first link is costed by this
// node's own evidence, and the rest of the path by link state.
type router struct {
	tables   *forwarder.Tables
	stations map[link]*station
	choices  map[goal]*choice
}

func newRouter(env *forwarder.Env) *router {
	return &router{tables: forwarder.NewETXTables(env), stations: map[link]*station{}, choices: map[goal]*choice{}}
}

func (r *router) station(l link) *station {
	if r.stations[l] == nil {
		r.stations[l] = new(station)
	}
	return r.stations[l]
}

func (r *router) learn(now mesh.Time, h hop, size int, sent forwarder.SentFrame) {
	r.station(h.link).record(now, h.rate, size, sent)
	if !sent.Acked {
		for _, c := range r.choices {
			c.until = now
		}
	}
}

// next returns the way toward a goal, or nil.
func (r *router) next(now mesh.Time, g goal) *choice {
	view := r.tables.To(g.to)
	if view == nil {
		return nil
	}
	c := r.choices[g]
	if c == nil {
		c = new(choice)
		r.choices[g] = c
	}
	if c.graph != view.Graph || now >= c.until {
		*c = r.choose(now, view, c.hop, !g.detoured)
	}
	if c.to == 0 {
		return nil
	}
	return c
}

// choose returns the cheapest hop, which is zero if there is none.
func (r *router) choose(now mesh.Time, view *forwarder.View, current hop, mayDetour bool) choice {
	g, least := view.Graph, math.Inf(1)
	best := choice{graph: g, until: now.Add(reviewInterval)}
	consider := func(l linkstate.Link) {
		h, rest := hop{link{g.Node(l.To).ID, l.Iface}, l.Rate}, view.Table.Routes[l.To].Cost
		cost := r.station(h.link).cost(now, h.rate, l.Delivery*g.BestDelivery(l.To, l.From))
		if h.link == current.link {
			cost /= hysteresis
		}
		detour := rest >= view.Route().Cost
		if cost+rest < least && (!detour || mayDetour && !slices.Contains(view.Table.Path(l.To), view.Self)) {
			best.hop, best.detour, least = h, detour, cost+rest
		}
	}
	for _, l := range g.Out(view.Self) {
		consider(l)
	}
	// A hop that works outlives a run of lost probes.
	if i, ok := g.Index(current.to); ok {
		consider(linkstate.Link{From: view.Self, To: i, Iface: current.iface, Rate: current.rate})
	}
	return best
}
