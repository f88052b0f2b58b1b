package candidates

import (
	"slices"

	"github.com/soarmesh/soarmesh/linkstate"
	"github.com/soarmesh/soarmesh/mesh"
)

// sameChannelPenalty is the share by which a hop looks dearer, to a node with
// several channels, when its packet goes on over the same channel.
const sameChannelPenalty = 0.1

// none ends a linked list. Element zero of each array is left unused.
const none = 0

// mts finds the routes of least expected cost over all modes and lists. As in
// Laufer, Dubois-Ferrière and Kleinrock's multirate any-path routing, nodes
// settle in order of cost, each offering itself to those that it hears.
//
// With no cap, the best list of a mode is a prefix of its offers. With a cap,
// the node waits in the queue by a lower bound, and the exact list is worked
// out only when it comes to the front.
type mts struct {
	*selection
	queue queue
	// first is each node's first plan.
	first  []int32
	plans  []plan
	offers []offer
	subset subset
	list   []Candidate
}

// plan is what one node can do in one mode, with the nodes settled so far.
type plan struct {
	// prefix is the best list with no cap, and length the number of its members.
	prefix anypath
	weight float64
	// exact is the cost of a list within the cap: the least, unless stale.
	exact float64
	// floor is a cost that no further offer can bring the plan below.
	floor        float64
	length       int32
	latest, next int32
	mode         mode
	stale        bool
}

// bound returns the plan's cost or, if that is stale, a lower bound.
func (p *plan) bound() float64 {
	if p.stale {
		return max(p.prefix.cost(), p.floor)
	}
	return p.exact
}

// offer is a settled neighbour, linked to the next cheaper one of its plan.
type offer struct {
	delivery float64
	node     linkstate.Index
	previous int32
}

func fillMTS(s *selection) error {
	n, links := s.g.Len(), 0
	for i := range n {
		links += len(s.g.In(linkstate.Index(i)))
	}
	m := &mts{
		selection: s, queue: newQueue(n), first: make([]int32, n),
		plans: make([]plan, 1, n+1), offers: make([]offer, 1, links/2+n),
	}
	m.queue.lower(s.destination, 0)
	for !m.queue.empty() {
		node, key := m.queue.pop()
		if m.cost(node) == unreachable {
			best := m.cheapest(node, key)
			if best.bound() > key {
				m.queue.lower(node, best.bound())
				continue
			}
			best = m.changeChannel(node, best)
			m.set(node, best.exact, best.mode, m.members(best))
			if m.cost(node) > key {
				m.queue.lower(node, m.cost(node))
				continue
			}
		}
		m.settle(node)
	}
	return nil
}

// settle offers a node to each sender that it hears and that has no route yet.
func (m *mts) settle(node linkstate.Index) {
	cost, limit := m.cost(node), m.limit()
	for _, l := range m.g.In(node) {
		if m.cost(l.From) != unreachable || !m.usable(l) {
			continue
		}
		p := m.plan(l.From, modeOf(l))
		// A neighbour behind one that never misses would never forward.
		if p.weight == unreachable || cost >= p.exact || p.prefix.miss == 0 {
			continue
		}
		m.offers = append(m.offers, offer{l.Delivery, node, p.latest})
		p.latest = int32(len(m.offers) - 1)
		if cost < p.prefix.cost() {
			p.prefix = p.prefix.with(l.Delivery, cost)
			p.length++
		}
		if p.stale = int(p.length) > limit; !p.stale {
			p.exact = p.prefix.cost()
		}
		if bound := p.bound(); bound < unreachable {
			m.queue.lower(l.From, bound)
		}
	}
}

func (m *mts) plan(node linkstate.Index, md mode) *plan {
	for i := m.first[node]; i != none; i = m.plans[i].next {
		if m.plans[i].mode == md {
			return &m.plans[i]
		}
	}
	weight := m.weight(node, md)
	m.plans = append(m.plans, plan{prefix: newAnypath(weight), weight: weight, exact: unreachable, next: m.first[node], mode: md})
	m.first[node] = int32(len(m.plans) - 1)
	return &m.plans[len(m.plans)-1]
}

// cheapest returns a node's plan of least bound, which is exact if it is not
// above key, the front of the queue.
func (m *mts) cheapest(node linkstate.Index, key float64) *plan {
	best := &m.plans[m.first[node]]
	for i := m.first[node]; i != none; i = m.plans[i].next {
		p := &m.plans[i]
		if p.stale && p.bound() <= key {
			if m.members(p); p.exact > key {
				p.floor = m.subset.floor(m.selection, p.weight, m.list, key)
			}
		}
		if p.bound() < best.bound() || p.bound() == best.bound() && p.mode.compare(best.mode) < 0 {
			best = p
		}
	}
	return best
}

// members returns a plan's best list, valid until the next call, and brings
// its exact cost up to date.
func (m *mts) members(p *plan) []Candidate {
	m.list = m.list[:0]
	for i := p.latest; i != none; i = m.offers[i].previous {
		m.list = append(m.list, Candidate{m.offers[i].node, m.offers[i].delivery})
	}
	if int(p.length) <= m.limit() {
		slices.Reverse(m.list)
		return m.list
	}
	list, cost := m.subset.best(m.selection, p.weight, m.list, p.exact)
	p.exact, p.stale = cost, false
	return list
}

// changeChannel returns the plan that is best once the penalty is counted. The
// penalty only chooses: a route's Cost stays its true expectation.
func (m *mts) changeChannel(node linkstate.Index, best *plan) *plan {
	channel := m.channel(node, best.mode.iface)
	if channel == 0 || !slices.ContainsFunc(m.g.Node(node).Channels, func(c mesh.Channel) bool { return c != channel }) {
		return best
	}
	least := m.penalized(node, best)
	for i := m.first[node]; i != none; i = m.plans[i].next {
		if p := &m.plans[i]; p.bound() < least {
			if cost := m.penalized(node, p); cost < least {
				best, least = p, cost
			}
		}
	}
	return best
}

func (m *mts) penalized(node linkstate.Index, p *plan) float64 {
	channel := m.channel(node, p.mode.iface)
	a, same := newAnypath(p.weight), 0.0
	for _, c := range m.members(p) {
		if channel != 0 && c.Node != m.destination && m.channel(c.Node, m.routes[c.Node].Iface) == channel {
			same += a.miss * c.Delivery
		}
		a = a.with(c.Delivery, m.cost(c.Node))
	}
	return p.exact + sameChannelPenalty*(same/a.reach)*(p.weight/a.reach)
}

func (m *mts) channel(node linkstate.Index, iface mesh.Iface) mesh.Channel {
	if channels := m.g.Node(node).Channels; int(iface) < len(channels) {
		return channels[iface]
	}
	return 0
}
