package candidates

import (
	"slices"

	"github.com/soarmesh/soarmesh/linkstate"
)

// agreed returns a table that also suits the nodes that take every cable for ideal.
// They rank themselves by their own table, and a packet would loop where one of them
// lists a node that knows itself to be dearer. Then everyone goes by their table.
func (m *method) agreed(s *selection) (*selection, error) {
	ideal := s.g.WithIdealCables()
	if ideal == s.g || s.options.Weight == nil {
		return s, nil
	}
	var theirs *selection
	for i := range linkstate.Index(s.g.Len()) {
		if s.costsCables(i) {
			continue
		}
		if theirs == nil {
			theirs = newSelection(ideal, s.destination, s.options)
			if err := m.fill(theirs); err != nil {
				return nil, err
			}
		}
		dearer := func(c Candidate) bool { return s.costsCables(c.Node) && s.cost(c.Node) >= theirs.cost(i) }
		if slices.ContainsFunc(theirs.routes[i].Candidates, dearer) {
			return theirs, nil
		}
	}
	return s, nil
}

func (s *selection) costsCables(i linkstate.Index) bool {
	return s.g.Node(i).Has(linkstate.CostsCables)
}
