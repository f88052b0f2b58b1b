package candidates

import (
	"math"
	"slices"
)

// subset finds the best list within the cap, and holds the memory for it.
//
// A list's cost is a ratio, which a dynamic program cannot minimize directly.
// But if a miss is priced at a guess x, the expected cost of one transmission
// obeys a recurrence over neighbours sorted by cost. The list that minimizes
// it costs less than x unless x is the optimum, so repeating with that cost as
// the guess (Dinkelbach's method) ends at the optimum, in two or three rounds.
type subset struct {
	// value[k] is the least expected cost with up to k+1 of the neighbours seen so far.
	value []float64
	// taken records the choice for each neighbour and k.
	taken []bool
	list  []Candidate
}

// best takes neighbours sorted dearest first and the cost of some list of them
// within the cap. Its result is sorted cheapest first, and valid until the next call.
func (b *subset) best(s *selection, weight float64, neighbors []Candidate, guess float64) ([]Candidate, float64) {
	// An overflowed guess would turn the recurrence into NaN.
	guess = min(guess, math.MaxFloat64)
	for {
		b.choose(s, neighbors, guess)
		cost := s.through(weight, b.list).cost()
		if cost >= guess {
			return b.list, cost
		}
		guess = cost
	}
}

// floor returns a lower bound on the cost of any list of the neighbours and of
// others that cost x or more. A list costs the price of a miss at which its
// expected saving equals the weight. At the price x the others save nothing,
// and no saving grows faster than the price. Without this bound, a dense graph
// would need one solution for every link.
func (b *subset) floor(s *selection, weight float64, neighbors []Candidate, x float64) float64 {
	b.choose(s, neighbors, x)
	if short := weight + b.value[s.limit()-1]; short > 0 {
		return x + short
	}
	return 0
}

func (b *subset) choose(s *selection, neighbors []Candidate, miss float64) {
	limit := s.limit()
	b.value = slices.Grow(b.value[:0], limit)[:limit]
	b.taken = slices.Grow(b.taken[:0], limit*len(neighbors))[:limit*len(neighbors)]
	// Values are kept relative to the price of a miss, so that a small gain is
	// not lost beside a large cost.
	clear(b.value)
	for i, c := range neighbors {
		heard, taken := c.Delivery*(s.cost(c.Node)-miss), b.taken[i*limit:][:limit]
		fewer, value := 0.0, b.value[:len(taken)]
		for k, without := range value {
			with := heard + (1-c.Delivery)*fewer
			taken[k], value[k], fewer = with <= without, min(with, without), without
		}
	}
	b.list = b.list[:0]
	for i, k := len(neighbors)-1, limit; i >= 0 && k > 0; i-- {
		if b.taken[i*limit+k-1] {
			b.list = append(b.list, neighbors[i])
			k--
		}
	}
}
