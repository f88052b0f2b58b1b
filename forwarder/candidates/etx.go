package candidates

import "github.com/soarmesh/soarmesh/linkstate"

// fillETX gives each node the next hop of its shortest path by two-way ETX.
func fillETX(s *selection) error {
	s.shortestPaths(s.twoWayETX)
	return nil
}

// forwardETX is the weight spent until a frame crosses a link.
func (s *selection) forwardETX(l linkstate.Link) float64 {
	if !s.usable(l) {
		return unreachable
	}
	return s.weight(l.From, modeOf(l)) / l.Delivery
}

// twoWayETX is the weight spent until a frame crosses a link and its ACK returns.
func (s *selection) twoWayETX(l linkstate.Link) float64 {
	return s.forwardETX(l) / s.g.BestDelivery(l.To, l.From)
}

// shortestPaths sets every route to a single next hop, and returns the nodes
// that have one, nearest first.
func (s *selection) shortestPaths(length func(linkstate.Link) float64) []linkstate.Index {
	order := make([]linkstate.Index, 0, s.g.Len())
	hops := make([]Candidate, s.g.Len())
	q := newQueue(s.g.Len())
	q.lower(s.destination, 0)
	for !q.empty() {
		node, cost := q.pop()
		if node != s.destination {
			order = append(order, node)
		}
		for _, l := range s.g.In(node) {
			if s.cost(l.From) <= cost {
				continue
			}
			if total := above(cost+length(l), cost); total < s.cost(l.From) {
				hop := hops[l.From : l.From+1 : l.From+1]
				hop[0] = Candidate{node, l.Delivery}
				s.routes[l.From] = Route{Cost: total, Iface: l.Iface, Rate: l.Rate, Candidates: hop}
				q.lower(l.From, total)
			}
		}
	}
	return order
}
