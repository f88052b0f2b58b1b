package etxunicast

import (
	"math"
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

type choice struct {
	hop   hop
	graph *linkstate.Graph
	until mesh.Time
}

// router chooses a packet's next hop and rate: the first link is costed by this
// node's own evidence, and the rest of the path by link state.
type router struct {
	tables   *forwarder.Tables
	stations map[link]*station
	choices  map[mesh.NodeID]*choice
}

func newRouter(env *forwarder.Env) *router {
	return &router{tables: forwarder.NewETXTables(env), stations: map[link]*station{}, choices: map[mesh.NodeID]*choice{}}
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

func (r *router) next(now mesh.Time, to mesh.NodeID) (hop, bool) {
	view := r.tables.To(to)
	if view == nil {
		return hop{}, false
	}
	c := r.choices[to]
	if c == nil {
		c = new(choice)
		r.choices[to] = c
	}
	if c.graph != view.Graph || now >= c.until {
		*c = choice{r.choose(now, view, c.hop), view.Graph, now.Add(reviewInterval)}
	}
	return c.hop, c.hop.to != 0
}

// choose returns the cheapest hop, or zero. It takes only neighbours that link state
// puts nearer to the destination, so what one node alone knows cannot make a loop.
func (r *router) choose(now mesh.Time, view *forwarder.View, current hop) (best hop) {
	g, least := view.Graph, math.Inf(1)
	consider := func(l linkstate.Link) {
		rest := view.Table.Routes[l.To].Cost
		if rest >= view.Route().Cost {
			return
		}
		h := hop{link{g.Node(l.To).ID, l.Iface}, l.Rate}
		cost := r.station(h.link).cost(now, h.rate, l.Delivery*g.BestDelivery(l.To, l.From))
		if h.link == current.link {
			cost /= hysteresis
		}
		if cost+rest < least {
			best, least = h, cost+rest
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
