package candidates

import (
	"cmp"
	"math"
	"slices"

	"github.com/soarmesh/soarmesh/linkstate"
	"github.com/soarmesh/soarmesh/mesh"
)

var unreachable = math.Inf(1)

// mode is one way in which a node can transmit.
type mode struct {
	iface mesh.Iface
	rate  mesh.Rate
	// to is set on a cable, where a frame goes to one neighbour at that one's own cost.
	to linkstate.Index
}

func modeOf(l linkstate.Link) mode {
	if l.Rate == mesh.Wired {
		return mode{l.Iface, l.Rate, l.To}
	}
	return mode{iface: l.Iface, rate: l.Rate}
}

// mode is that of a route that has a candidate.
func (r *Route) mode() mode {
	return modeOf(linkstate.Link{To: r.Candidates[0].Node, Iface: r.Iface, Rate: r.Rate})
}

func (m mode) compare(n mode) int {
	return cmp.Or(cmp.Compare(m.iface, n.iface), cmp.Compare(m.rate, n.rate), cmp.Compare(m.to, n.to))
}

// selection is one run of a selector.
type selection struct {
	g           *linkstate.Graph
	destination linkstate.Index
	options     Options
	routes      []Route
	// store is the unused end of the array that the lists are cut from.
	store []Candidate
}

func newSelection(g *linkstate.Graph, destination linkstate.Index, o Options) *selection {
	s := &selection{g: g, destination: destination, options: o, routes: make([]Route, g.Len())}
	for i := range s.routes {
		s.routes[i].Cost = unreachable
	}
	s.routes[destination].Cost = 0
	return s
}

// limit returns the length that no list may pass.
func (s *selection) limit() int {
	if s.options.MaxCandidates <= 0 {
		return s.g.Len()
	}
	return min(s.options.MaxCandidates, s.g.Len())
}

func (s *selection) usable(l linkstate.Link) bool {
	return s.options.Usable == nil || s.options.Usable(l)
}

// weight returns the cost of one transmission, or +Inf for a mode not to use.
func (s *selection) weight(from linkstate.Index, m mode) float64 {
	if s.options.Weight == nil {
		return 1
	}
	if w := s.options.Weight(from, m.iface, m.rate); w > 0 {
		if m.rate == mesh.Wired {
			w *= s.g.Cable(linkstate.Link{From: from, To: m.to, Iface: m.iface, Rate: m.rate}).Markup()
		}
		return w
	}
	return unreachable
}

func (s *selection) cost(i linkstate.Index) float64 { return s.routes[i].Cost }

func (s *selection) byCost(a, b Candidate) int {
	return cmp.Or(cmp.Compare(s.cost(a.Node), s.cost(b.Node)), cmp.Compare(a.Node, b.Node))
}

// set gives a node its route, with a sorted copy of list, which is not empty.
func (s *selection) set(node linkstate.Index, cost float64, m mode, list []Candidate) {
	if len(s.store) < len(list) {
		s.store = make([]Candidate, max(len(list), 2*s.g.Len()))
	}
	kept := s.store[:len(list):len(list)]
	s.store = s.store[len(list):]
	copy(kept, list)
	slices.SortFunc(kept, s.byCost)
	s.routes[node] = Route{Cost: above(cost, s.cost(kept[len(kept)-1].Node)), Iface: m.iface, Rate: m.rate, Candidates: kept}
}

// above keeps rounding from making a sender's cost equal to its candidate's.
func above(cost, floor float64) float64 {
	if cost > floor {
		return cost
	}
	return math.Nextafter(floor, unreachable)
}

// anypath accumulates the expected cost through a list of candidates, best
// first: the EAX metric, with weighted transmissions.
type anypath struct {
	// sum is one transmission's weight, plus each candidate's cost times the
	// chance that it is the best one to hear.
	sum float64
	// reach and miss add up to one. Both are kept, since either can be tiny.
	reach, miss float64
}

func newAnypath(weight float64) anypath { return anypath{sum: weight, miss: 1} }

func (a anypath) with(delivery, cost float64) anypath {
	first := a.miss * delivery
	return anypath{a.sum + first*cost, a.reach + first, a.miss * (1 - delivery)}
}

func (a anypath) cost() float64 { return a.sum / a.reach }

// through returns the any-path cost of a list that is sorted by cost.
func (s *selection) through(weight float64, list []Candidate) anypath {
	a := newAnypath(weight)
	for _, c := range list {
		a = a.with(c.Delivery, s.cost(c.Node))
	}
	return a
}
