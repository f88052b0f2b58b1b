package morp

import (
	"math"
	"slices"

	"github.com/soarmesh/soarmesh/mesh"
)

// threshold is the share by which the cost may rise to save a forwarder.
const threshold = 1.0

// candidate is a neighbour that can carry a packet toward one destination.
type candidate struct {
	id mesh.NodeID
	// cost is from the candidate to the destination.
	cost float64
	// answers is the share of transmissions that it hears and is heard to acknowledge.
	answers float64
}

// union returns the multicast candidate set (the thesis's equation 7.1): listed
// with the members of set that it lacks.
func union(listed, set []candidate) []candidate {
	for _, c := range set {
		if !slices.ContainsFunc(listed, func(l candidate) bool { return l.id == c.id }) {
			listed = append(listed, c)
		}
	}
	return listed
}

// split is the thesis's algorithm 7.1. Given each destination's large candidate
// set and the nodes that have the packet, it returns each destination's forwarder,
// or zero where there is none.
func split(large [][]candidate, holders []mesh.NodeID) []mesh.NodeID {
	// needed are the non-redundant candidates, and spare the other redundant ones.
	var needed, spare []mesh.NodeID
	var redundant [][]candidate
	for _, set := range large {
		able := slices.DeleteFunc(slices.Clone(set), func(c candidate) bool { return !slices.Contains(holders, c.id) })
		if len(able) == 1 {
			needed = append(needed, able[0].id)
		} else if len(able) > 1 {
			redundant = append(redundant, able)
		}
	}
	for _, able := range redundant {
		for _, c := range able {
			if !slices.Contains(spare, c.id) && !slices.Contains(needed, c.id) {
				spare = append(spare, c.id)
			}
		}
	}
	for len(spare) > 0 {
		cost, rises := removalCosts(redundant, spare)
		least := slices.Index(rises, slices.Min(rises))
		if rises[least] > threshold*cost {
			break
		}
		for i := range redundant {
			redundant[i] = slices.DeleteFunc(redundant[i], func(c candidate) bool { return c.id == spare[least] })
		}
		spare = slices.Delete(spare, least, least+1)
	}
	forwarders := make([]mesh.NodeID, len(large))
	for i, set := range large {
		best := math.Inf(1)
		for _, c := range set {
			if c.cost < best && (slices.Contains(needed, c.id) || slices.Contains(spare, c.id)) {
				best, forwarders[i] = c.cost, c.id
			}
		}
	}
	return forwarders
}

// removalCosts returns equation 7.2, and how far it rises without each spare candidate.
func removalCosts(redundant [][]candidate, spare []mesh.NodeID) (cost float64, rises []float64) {
	rises = make([]float64, len(spare))
	for _, able := range redundant {
		best, second := candidate{cost: math.Inf(1)}, math.Inf(1)
		for _, c := range able {
			if c.cost < best.cost {
				best, second = c, best.cost
			} else {
				second = min(second, c.cost)
			}
		}
		cost += best.cost
		if i := slices.Index(spare, best.id); i >= 0 {
			rises[i] += second - best.cost
		}
	}
	return cost, rises
}
