// Package candidates chooses, for one destination, the neighbours that may
// carry on each node's transmissions, and their order.
//
// Whatever the selector, a candidate's Cost is strictly below its sender's, so
// Cost is a rank along which no packet can loop. Equal inputs give equal tables.
package candidates

import (
	"fmt"
	"strings"

	"github.com/soarmesh/soarmesh/linkstate"
	"github.com/soarmesh/soarmesh/mesh"
)

// Candidate is a neighbour that may forward, and the share of the sender's
// frames that it hears on the route's interface and rate.
type Candidate struct {
	Node     linkstate.Index
	Delivery float64
}

// Route is how one node sends towards the destination.
type Route struct {
	// Cost is the selector's own metric: zero at the destination, +Inf where
	// there is no route. It is in metres for the geographic selectors and in
	// the unit of Options.Weight for the others.
	Cost  float64
	Iface mesh.Iface
	Rate  mesh.Rate
	// Candidates are sorted by their own Cost, lowest first.
	Candidates []Candidate
}

// Table holds every node's route to one destination.
type Table struct {
	Destination linkstate.Index
	// Routes is indexed like the graph.
	Routes []Route
}

// Path follows first candidates and returns the nodes from from to the
// destination, both included, or nil if there is no route. In a table of the
// etx selector, that is the default path.
func (t *Table) Path(from linkstate.Index) []linkstate.Index {
	path := []linkstate.Index{from}
	for from != t.Destination {
		next := t.Routes[from].Candidates
		if len(next) == 0 || len(path) > len(t.Routes) {
			return nil
		}
		from = next[0].Node
		path = append(path, from)
	}
	return path
}

// Options bound a selection. The zero value counts transmissions over every
// link, with no cap.
type Options struct {
	// MaxCandidates caps each list. Zero is no cap, or five for soar.
	MaxCandidates int
	// Weight is the cost of one transmission; nil is 1. An interface and rate
	// whose weight is not positive and finite is not used. On a cable it is
	// multiplied by the linkstate.Cable's Markup.
	Weight func(from linkstate.Index, iface mesh.Iface, rate mesh.Rate) float64
	// Usable says whether data may cross a link; nil allows every link.
	Usable func(linkstate.Link) bool
}

// Selector is one method of choosing candidates. It keeps no state.
type Selector interface {
	Select(g *linkstate.Graph, destination linkstate.Index, o Options) (*Table, error)
}

// method is a Selector that fills a table in which only the destination has a route.
type method struct {
	name string
	fill func(*selection) error
}

var methods = []method{
	{"soar", fillSOAR},
	{"exor", fillExOR},
	{"oapf", fillOAPF},
	{"lcor", fillLCOR},
	{"mts", fillMTS},
	{"por", fillPOR},
	{"dpor", fillDPOR},
	{"cmpd", fillCMPD},
	{"etx", fillETX},
}

// Names lists the selectors.
func Names() []string {
	names := make([]string, len(methods))
	for i, m := range methods {
		names[i] = m.name
	}
	return names
}

// ETX returns the selector of the single path.
func ETX() Selector { return &method{"etx", fillETX} }

// ByName returns one of the selectors that Names lists.
func ByName(name string) (Selector, error) {
	for i := range methods {
		if methods[i].name == name {
			return &methods[i], nil
		}
	}
	return nil, fmt.Errorf("unknown selector %q; use one of %s", name, strings.Join(Names(), ", "))
}

func (m *method) Select(g *linkstate.Graph, destination linkstate.Index, o Options) (*Table, error) {
	if destination < 0 || int(destination) >= g.Len() {
		return nil, fmt.Errorf("selector %s: destination %d is not among the graph's %d nodes", m.name, destination, g.Len())
	}
	if o.MaxCandidates < 0 {
		return nil, fmt.Errorf("selector %s: the cap on candidates is %d; use a positive number, or 0 for no cap", m.name, o.MaxCandidates)
	}
	s := newSelection(g, destination, o)
	err := m.fill(s)
	if err == nil {
		s, err = m.agreed(s)
	}
	if err != nil {
		return nil, fmt.Errorf("selector %s: %w", m.name, err)
	}
	return &Table{Destination: destination, Routes: s.routes}, nil
}
