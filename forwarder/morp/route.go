package morp

import (
	"cmp"
	"math"
	"time"

	"github.com/soarmesh/soarmesh/forwarder"
	"github.com/soarmesh/soarmesh/forwarder/candidates"
	"github.com/soarmesh/soarmesh/forwarder/internal/hop"
	"github.com/soarmesh/soarmesh/forwarder/internal/selector"
	"github.com/soarmesh/soarmesh/linkstate"
	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/wire"
)

const (
	largeSet = 10
	// minAnswers is the weakest link that carries data.
	minAnswers = 0.02
	// signalFrame is about the size of a frame with one signalling message.
	signalFrame = wire.Overhead + 24
	// A hop costs its data frame and about signalsPerHop such frames.
	signalsPerHop = 3
	// With its copies and collisions, a candidate's ACK costs about this many.
	ackWeight = 2
	// Routes outlast their graph by refreshGap, and by refreshEach for each one, so
	// that a large group cannot keep the node computing.
	refreshGap  = time.Second
	refreshEach = 20 * time.Millisecond
	// The most copies of one ACK or confirmation.
	maxCopies = 4
)

// route is a row of the Candidate-Table. It never changes.
type route struct {
	iface mesh.Iface
	rates hop.RetryChain
	cost  float64
	// The first try lists the small set, and later ones the large.
	small, large []candidate
	tries        int
}

// planner caches routes over the links as the handshake sees them.
type planner struct {
	source, graph *linkstate.Graph
	built         mesh.Time
	// version is that of the silent neighbours, if it avoids them.
	version uint32
	// routes holds nil for a destination that cannot be reached.
	routes map[mesh.NodeID]*route
}

// signalCost is a link's cost for an ACK, a Forwarding-Packet or a confirmation.
func (p *protocol) signalCost(l linkstate.Link) float64 {
	if p.options.SignalRate != 0 && l.Rate != p.options.SignalRate {
		return math.Inf(1)
	}
	return hop.AckCost(l, signalFrame)
}

// wayTo returns how to signal to a neighbour that was heard on an interface.
func (p *protocol) wayTo(id mesh.NodeID, heardOn mesh.Iface) hop.Way {
	const guess = 0.5
	way := hop.WayTo(p.env, id, heardOn, p.signalCost)
	way.Delivery = cmp.Or(way.Delivery, guess)
	return way
}

// copies returns how often to send an answer over a link, and the chance that one arrives.
func copies(delivery float64) (n int, arrives float64) {
	const tolerated = 0.25
	lost := 1 - delivery
	for n = 1; lost > tolerated && n < maxCopies; n++ {
		lost *= 1 - delivery
	}
	return n, 1 - lost
}

// handshakeGraph weighs each link by the chance that a frame crosses it and that
// its ACK comes back.
func (p *protocol) handshakeGraph(g *linkstate.Graph, avoidSilent bool) *linkstate.Graph {
	nodes := make([]linkstate.Node, g.Len())
	var links []linkstate.Link
	for i := range linkstate.Index(g.Len()) {
		if nodes[i] = *g.Node(i); avoidSilent && p.liveness.Silent(nodes[i].ID) {
			continue
		}
		for _, l := range g.Out(i) {
			if p.options.DataRate != 0 && l.Rate != p.options.DataRate || avoidSilent && nodes[i].ID == p.env.ID && p.liveness.Silent(g.Node(l.To).ID) {
				continue
			}
			_, arrives := copies(hop.Cheapest(g.Between(l.To, i), p.signalCost).Delivery)
			if l.Delivery *= arrives; l.Delivery >= minAnswers {
				links = append(links, l)
			}
		}
	}
	return linkstate.NewGraph(nodes, links)
}

func (p *protocol) routeIn(t *planner, to mesh.NodeID) *route {
	r, known := t.routes[to]
	age := p.now.Sub(t.built)
	stale := age > refreshGap+time.Duration(len(t.routes))*refreshEach
	if r == nil && age > refreshGap/10 && !stale {
		// A node that has just appeared should not wait for the refresh.
		_, stale = p.env.Links.Graph().Index(to)
		stale = stale && len(t.routes) < maxListed
	}
	avoid, version := t == &p.around, p.liveness.Version()
	if g := p.env.Links.Graph(); t.graph == nil || stale && g != t.source || avoid && t.version != version {
		*t = planner{source: g, graph: p.handshakeGraph(g, avoid), built: p.now, version: version, routes: map[mesh.NodeID]*route{}}
		known = false
	}
	if !known {
		i, ok := t.graph.Index(to)
		if !ok {
			return nil
		}
		r = p.newRoute(t.graph, i)
		t.routes[to] = r
	}
	return r
}

func hopWeight(_ linkstate.Index, _ mesh.Iface, rate mesh.Rate) float64 {
	return hop.Microseconds(forwarder.FrameCost(rate) + signalsPerHop*rate.Cost(signalFrame))
}

func (p *protocol) newRoute(g *linkstate.Graph, to linkstate.Index) *route {
	table, err := selector.Default.Selector().Select(g, to, candidates.Options{MaxCandidates: largeSet, Weight: hopWeight})
	self, _ := g.Index(p.env.ID)
	if err != nil || len(table.Routes[self].Candidates) == 0 {
		return nil
	}
	own := &table.Routes[self]
	r := &route{iface: own.Iface, rates: hop.NewRetryChain(g, self, *own, hop.Reach(own.Candidates)), cost: own.Cost}
	for _, c := range own.Candidates {
		r.large = append(r.large, candidate{g.Node(c.Node).ID, table.Routes[c.Node].Cost, c.Delivery})
	}
	r.small = smallSet(r.large, hopWeight(self, own.Iface, own.Rate), ackWeight*hop.Microseconds(own.Rate.Cost(signalFrame)))
	if r.tries = triesFor(hop.Reach(own.Candidates)); p.options.Retransmissions > 0 {
		r.tries = 1 + p.options.Retransmissions
	}
	return r
}

// smallSet drops from a large set each candidate whose ACKs cost more than it saves.
func smallSet(large []candidate, frame, ack float64) []candidate {
	return hop.Prune(large, 0, func(listed []candidate) float64 {
		cost, missed := frame, 1.0
		for _, c := range listed {
			cost += c.answers * (ack + missed*c.cost)
			missed *= 1 - c.answers
		}
		return cost / (1 - missed)
	})
}

// triesFor keeps an exchange's loss under 0.1%, with room for collisions.
func triesFor(success float64) int {
	const least, most, loss, margin = 10, 60, 1e-3, 0.6
	return hop.Tries(margin*success, loss, least, most)
}
