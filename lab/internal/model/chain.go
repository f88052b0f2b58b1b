// Package model predicts what opportunistic routing gives, without simulating
// it. It follows Darehshoorzadeh's thesis, "Opportunistic Routing in Wireless
// Mesh Networks": the Markov chain of chapter 3, and the bounds and placements
// of chapter 6. Losses are independent, and coordination is perfect and free.
package model

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"slices"

	"github.com/soarmesh/soarmesh/forwarder/candidates"
	"github.com/soarmesh/soarmesh/linkstate"
)

const (
	// NoCap lets a node retry until a candidate hears.
	NoCap = -1
	// MaxRetries is the highest cap.
	MaxRetries = 1000
)

// ErrNoRoute means that the table has no route from the source.
var ErrNoRoute = errors.New("no route")

// Chain is the absorbing Markov chain of one packet. Its state is the node that
// holds the packet, and each step is one transmission.
type Chain struct {
	// states has the source first and the destination last. Moves go forward.
	states []state
	// tries is how often a node sends before it drops the packet; 0 is for ever.
	tries int
}

type state struct {
	node  linkstate.Index
	moves []move
	// reach is the chance that some candidate hears a transmission.
	reach float64
}

// move is the chance that one transmission passes the packet to a state.
type move struct {
	to     int
	chance float64
}

// NewChain builds the chain from source. Each node sends a packet again at
// most retries times, or without end for NoCap.
func NewChain(t *candidates.Table, source linkstate.Index, retries int) (*Chain, error) {
	if retries < NoCap || retries > MaxRetries {
		return nil, fmt.Errorf("a cap of %d retries is out of range; use 0 to %d", retries, MaxRetries)
	}
	if math.IsInf(t.Routes[source].Cost, 1) {
		return nil, ErrNoRoute
	}
	nodes, place := []linkstate.Index{source}, map[linkstate.Index]int{source: 0}
	for i := 0; i < len(nodes); i++ {
		for _, c := range t.Routes[nodes[i]].Candidates {
			if _, seen := place[c.Node]; !seen {
				nodes, place[c.Node] = append(nodes, c.Node), 0
			}
		}
	}
	slices.SortStableFunc(nodes, func(a, b linkstate.Index) int { return cmp.Compare(t.Routes[b].Cost, t.Routes[a].Cost) })
	for i, node := range nodes {
		place[node] = i
	}
	c := &Chain{states: make([]state, len(nodes)), tries: retries + 1}
	for i, node := range nodes {
		s, miss := state{node: node}, 1.0
		for _, candidate := range t.Routes[node].Candidates {
			s.moves = append(s.moves, move{place[candidate.Node], miss * candidate.Delivery})
			s.reach += miss * candidate.Delivery
			miss *= 1 - candidate.Delivery
		}
		s.reach = min(s.reach, 1)
		c.states[i] = s
	}
	return c, nil
}

// stay describes the number K of times that a node sends one packet.
type stay struct {
	// passed is the chance that the packet moves on, and is not dropped.
	passed float64
	// mean and square are E[K] and E[K²]; meanPassed counts only packets that move on.
	mean, square, meanPassed float64
}

func (c *Chain) stay(s state) stay {
	if c.tries == 0 {
		return stay{1, 1 / s.reach, (2 - s.reach) / (s.reach * s.reach), 1 / s.reach}
	}
	var y stay
	held, tries := 1.0, float64(c.tries)
	for k := 1.0; k <= tries; k++ {
		p := held * s.reach
		y.passed, y.meanPassed, y.square = y.passed+p, y.meanPassed+k*p, y.square+k*k*p
		held *= 1 - s.reach
	}
	y.mean, y.square = y.meanPassed+tries*held, y.square+tries*tries*held
	return y
}

// Moments describes the transmissions that one packet causes, until it
// arrives or is dropped.
type Moments struct {
	Mean, Variance float64
	// Delivery is the share of packets that arrive.
	Delivery float64
}

// Moments solves the chain, from the destination back.
func (c *Chain) Moments() Moments {
	type moments struct{ mean, square, delivery float64 }
	all := make([]moments, len(c.states))
	all[len(all)-1].delivery = 1
	for i := len(all) - 2; i >= 0; i-- {
		s := c.states[i]
		// Who takes the packet does not depend on how many tries that took.
		var next moments
		for _, m := range s.moves {
			share, n := m.chance/s.reach, all[m.to]
			next = moments{next.mean + share*n.mean, next.square + share*n.square, next.delivery + share*n.delivery}
		}
		y := c.stay(s)
		all[i] = moments{y.mean + y.passed*next.mean, y.square + 2*y.meanPassed*next.mean + y.passed*next.square, y.passed * next.delivery}
	}
	m := Moments{Mean: all[0].mean, Variance: max(all[0].square-all[0].mean*all[0].mean, 0), Delivery: min(all[0].delivery, 1)}
	if c.tries == 0 {
		m.Delivery = 1
	}
	return m
}

// Load is one node's part in carrying a packet.
type Load struct {
	Node linkstate.Index
	// Share is the chance that the node holds the packet at some time.
	Share float64
	// Transmissions is how often it sends, for each packet from the source.
	Transmissions float64
	// Passes holds the share of all packets that it hands to each candidate.
	Passes []float64
}

// Loads lists the nodes that a packet can pass, from the source to the destination.
func (c *Chain) Loads() []Load {
	loads := make([]Load, len(c.states))
	loads[0].Share = 1
	for i, s := range c.states {
		l := &loads[i]
		if l.Node = s.node; len(s.moves) == 0 {
			continue
		}
		l.Transmissions = l.Share * c.stay(s).mean
		for _, m := range s.moves {
			l.Passes = append(l.Passes, l.Transmissions*m.chance)
			loads[m.to].Share += l.Transmissions * m.chance
		}
	}
	return loads
}

// Gain is the share of a baseline's transmissions that is saved: the thesis's
// equation 3.11.
func Gain(baseline, transmissions float64) float64 { return 1 - transmissions/baseline }
