package candidates

import (
	"fmt"
	"slices"

	"github.com/soarmesh/soarmesh/linkstate"
)

// lcorLimit bounds the lists that one run of lcor tries, and so how long it
// can hold up a daemon.
const lcorLimit = 20_000_000

func fillLCOR(s *selection) error { return (&lcor{selection: s}).run(lcorLimit) }

// LCOR returns the lcor selector with another limit on the lists that it
// tries. The one from ByName refuses a graph that needs more than 20 million.
func LCOR(limit int64) Selector {
	return &method{"lcor", func(s *selection) error { return (&lcor{selection: s}).run(limit) }}
}

// lcor is the thesis's algorithm 4.3: in rounds, as in Bellman-Ford, each node
// tries every list within the cap, until a round changes nothing. Only
// neighbours cheaper than the node are tried, since no other can help.
type lcor struct {
	*selection
	least       float64
	trial, best []Candidate
}

func (l *lcor) run(limit int64) error {
	tried := 0.0
	for changed := true; changed; {
		changed = false
		// A round reads only the costs of the round before.
		next := slices.Clone(l.routes)
		for i := range l.routes {
			node := linkstate.Index(i)
			l.least = l.cost(node)
			for a := range l.neighborSets(node, func(n linkstate.Index) bool { return l.cost(n) < l.cost(node) }) {
				if tried += lists(len(a.neighbors), l.limit()); tried > float64(limit) {
					return fmt.Errorf("this graph needs more than the limit of %d lists tried; lower the cap on candidates, or use mts, which finds the same routes", limit)
				}
				before := l.least
				if l.search(newAnypath(a.weight), a.neighbors); l.least < before {
					// Costs must only fall, or rounding could keep the rounds going.
					if cost := above(l.least, l.cost(l.best[len(l.best)-1].Node)); cost < next[node].Cost {
						next[node] = Route{Cost: cost, Iface: a.mode.iface, Rate: a.mode.rate, Candidates: slices.Clone(l.best)}
						changed = true
					}
				}
			}
		}
		l.routes = next
	}
	// Rounding can leave a list as it was while its members' costs moved.
	for _, r := range l.routes {
		slices.SortFunc(r.Candidates, l.byCost)
	}
	return nil
}

// search tries every way of extending the trial list with some of rest.
func (l *lcor) search(sofar anypath, rest []Candidate) {
	for i, c := range rest {
		a := sofar.with(c.Delivery, l.cost(c.Node))
		l.trial = append(l.trial, c)
		if cost := a.cost(); cost < l.least {
			l.least, l.best = cost, append(l.best[:0], l.trial...)
		}
		if len(l.trial) < l.limit() {
			l.search(a, rest[i+1:])
		}
		l.trial = l.trial[:len(l.trial)-1]
	}
}

// lists counts the subsets of n neighbours that have from one to limit members.
func lists(n, limit int) float64 {
	total, choose := 0.0, 1.0
	for k := 1; k <= min(n, limit); k++ {
		choose *= float64(n-k+1) / float64(k)
		total += choose
	}
	return total
}
