package candidates

import (
	"slices"

	"github.com/soarmesh/soarmesh/linkstate"
)

// The parameters of section 3.3 of Rozner et al., "SOAR: Simple Opportunistic
// Adaptive Routing Protocol for Wireless Mesh Networks".
const (
	// gamma times the ETX to the default next hop is the closeness threshold.
	gamma         = 4
	maxForwarders = 5
	// lossThreshold is the virtual link's loss below which a list is long
	// enough. The paper gives no value.
	lossThreshold = 0.1
)

// fillSOAR gives each node the list that it would use as a source.
func fillSOAR(s *selection) error {
	var list []Candidate
	for _, node := range s.shortestPaths(s.twoWayETX) {
		// The node is on its own default path, so C2 implies C3.
		list = s.forwarders(node, nil, list)
		r := s.routes[node]
		s.set(node, r.Cost, r.mode(), list)
	}
	return nil
}

// NearPath returns SOAR's route at a relay of a packet from source: the
// forwarders also stay close to the source's default path. If none does, the
// relay's own default next hop is the only one. etx must come from the etx
// selector, with the same graph and options.
func NearPath(g *linkstate.Graph, etx *Table, source, at linkstate.Index, o Options) Route {
	route := etx.Routes[at]
	if len(route.Candidates) == 0 {
		return route
	}
	s := &selection{g: g, destination: etx.Destination, options: o, routes: etx.Routes}
	if list := s.forwarders(at, etx.Path(source), nil); len(list) > 0 {
		route.Candidates = list
	}
	return route
}

// forwarders builds a node's list in buffer. The node's route must still be
// its default next hop. A nil path waives C3.
func (s *selection) forwarders(node linkstate.Index, path []linkstate.Index, buffer []Candidate) []Candidate {
	route := s.routes[node]
	etxTo := func(c Candidate) float64 {
		return s.twoWayETX(linkstate.Link{From: node, To: c.Node, Iface: route.Iface, Rate: route.Rate, Delivery: c.Delivery})
	}
	threshold := gamma * etxTo(route.Candidates[0])

	list := buffer[:0]
	for _, l := range s.g.Out(node) {
		if modeOf(l) != route.mode() {
			continue
		}
		if s.cost(l.To) >= route.Cost || s.twoWayETX(l) > threshold { // C1, C2
			continue
		}
		near := func(on linkstate.Index) bool { return on == node || s.within(l.To, on, threshold) }
		if path == nil || slices.ContainsFunc(path, near) { // C3
			list = append(list, Candidate{l.To, l.Delivery})
		}
	}
	slices.SortFunc(list, s.byCost)

	initial := list[:0]
	for _, c := range list {
		far := func(d Candidate) bool { return !s.within(c.Node, d.Node, threshold) }
		if !slices.ContainsFunc(initial, far) { // C4
			initial = append(initial, c)
		}
	}

	limit := maxForwarders
	if s.options.MaxCandidates > 0 {
		limit = s.options.MaxCandidates
	}
	return prune(initial, limit, etxTo)
}

// prune keeps the forwarders nearest the destination until the virtual link is
// reliable. If the cap comes first, the last gives way to the one with the
// best link from the sender.
func prune(initial []Candidate, limit int, etxTo func(Candidate) float64) []Candidate {
	n, loss := 0, 1.0
	for ; n < min(limit, len(initial)) && loss >= lossThreshold; n++ {
		loss *= 1 - initial[n].Delivery
	}
	if loss > lossThreshold {
		nearest := 0
		for i, c := range initial {
			if etxTo(c) < etxTo(initial[nearest]) {
				nearest = i
			}
		}
		if nearest >= n && n > 0 {
			initial[n-1] = initial[nearest]
		}
	}
	return initial[:n]
}

// within reports whether each of two nodes reaches the other within threshold.
func (s *selection) within(a, b linkstate.Index, threshold float64) bool {
	good := func(l linkstate.Link) bool { return s.twoWayETX(l) <= threshold }
	return a == b || slices.ContainsFunc(s.g.Between(a, b), good) && slices.ContainsFunc(s.g.Between(b, a), good)
}
