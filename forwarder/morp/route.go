package morp

import (
	"math"
	"slices"
	"time"

	"github.com/soarmesh/soarmesh/forwarder"
	"github.com/soarmesh/soarmesh/forwarder/candidates"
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
	rate  mesh.Rate
	cost  float64
	// The first try lists the small set, and later ones the large.
	small, large []candidate
	tries        int
}

// planner caches routes over the links as the handshake sees them.
type planner struct {
	source, graph *linkstate.Graph
	built         mesh.Time
	// routes holds nil for a destination that cannot be reached.
	routes map[mesh.NodeID]*route
}

// link is how to signal to one neighbour.
type link struct {
	iface    mesh.Iface
	rate     mesh.Rate
	delivery float64
}

// signalLink returns the cheapest way to be heard, with no delivery if there is none.
func (p *protocol) signalLink(g *linkstate.Graph, from, to linkstate.Index) (best link) {
	least := math.Inf(1)
	for _, l := range g.Between(from, to) {
		// A lost signal costs a timeout and perhaps a data frame, so loss counts twice.
		cost := float64(l.Rate.Cost(signalFrame)) / (l.Delivery * l.Delivery)
		if cost < least && (p.options.SignalRate == 0 || l.Rate == p.options.SignalRate) {
			best, least = link{l.Iface, l.Rate, l.Delivery}, cost
		}
	}
	return best
}

// linkTo returns the way to a neighbour that was heard on an interface.
func (p *protocol) linkTo(id mesh.NodeID, heardOn mesh.Iface) link {
	g := p.env.Links.Graph()
	self, _ := g.Index(p.env.ID)
	if to, ok := g.Index(id); ok {
		if l := p.signalLink(g, self, to); l.delivery > 0 {
			return l
		}
	}
	const guess = 0.5
	return link{heardOn, p.env.Links.ControlRate(heardOn), guess}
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
		if nodes[i] = *g.Node(i); avoidSilent && p.silent(nodes[i].ID) {
			continue
		}
		for _, l := range g.Out(i) {
			if p.options.DataRate != 0 && l.Rate != p.options.DataRate || avoidSilent && nodes[i].ID == p.env.ID && p.silent(g.Node(l.To).ID) {
				continue
			}
			_, arrives := copies(p.signalLink(g, l.To, i).delivery)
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
	if g := p.env.Links.Graph(); t.graph == nil || stale && g != t.source {
		*t = planner{source: g, graph: p.handshakeGraph(g, t == &p.around), built: p.now, routes: map[mesh.NodeID]*route{}}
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

func microseconds(d time.Duration) float64 { return float64(d) / float64(time.Microsecond) }

func hopWeight(_ linkstate.Index, _ mesh.Iface, rate mesh.Rate) float64 {
	return microseconds(forwarder.FrameCost(rate) + signalsPerHop*rate.Cost(signalFrame))
}

func (p *protocol) newRoute(g *linkstate.Graph, to linkstate.Index) *route {
	selector, _ := candidates.ByName("mts")
	table, err := selector.Select(g, to, candidates.Options{MaxCandidates: largeSet, Weight: hopWeight})
	self, _ := g.Index(p.env.ID)
	if err != nil || len(table.Routes[self].Candidates) == 0 {
		return nil
	}
	own := &table.Routes[self]
	r, missed := &route{iface: own.Iface, rate: own.Rate, cost: own.Cost}, 1.0
	for _, c := range own.Candidates {
		r.large = append(r.large, candidate{g.Node(c.Node).ID, table.Routes[c.Node].Cost, c.Delivery})
		missed *= 1 - c.Delivery
	}
	r.small = smallSet(r.large, hopWeight(self, own.Iface, own.Rate), ackWeight*microseconds(own.Rate.Cost(signalFrame)))
	if r.tries = triesFor(1 - missed); p.options.Retransmissions > 0 {
		r.tries = 1 + p.options.Retransmissions
	}
	return r
}

// smallSet drops from a large set each candidate whose ACKs cost more than it saves.
func smallSet(large []candidate, hop, ack float64) []candidate {
	small := slices.Clone(large)
	costWithout := func(left int) float64 {
		cost, missed := hop, 1.0
		for i, c := range small {
			if i != left {
				cost += c.answers * (ack + missed*c.cost)
				missed *= 1 - c.answers
			}
		}
		return cost / (1 - missed)
	}
	for len(small) > 1 {
		least, limit := -1, costWithout(-1)
		for i := range small {
			if cost := costWithout(i); cost < limit {
				least, limit = i, cost
			}
		}
		if least < 0 {
			break
		}
		small = slices.Delete(small, least, least+1)
	}
	return small
}

// triesFor keeps an exchange's loss under 0.1%, with room for collisions.
func triesFor(success float64) int {
	const least, most, loss, margin = 10, 60, 1e-3, 0.6
	return int(min(most, max(least, math.Ceil(math.Log(loss)/math.Log(1-margin*success)))))
}
