package model

import (
	"errors"
	"math"

	"github.com/soarmesh/soarmesh/forwarder/candidates"
	"github.com/soarmesh/soarmesh/linkstate"
	"github.com/soarmesh/soarmesh/mesh"
)

// lcorLimit is the lists that lcor may try in the lab, where it holds up no
// daemon.
const lcorLimit = 2_000_000_000

// Select runs a selector by name.
func Select(name string, g *linkstate.Graph, to linkstate.Index, o candidates.Options) (*candidates.Table, error) {
	selector, err := candidates.ByName(name)
	if err != nil {
		return nil, err
	}
	if name == "lcor" {
		selector = candidates.LCOR(lcorLimit)
	}
	return selector.Select(g, to, o)
}

// Question is a flow, and how to forward it.
type Question struct {
	From, To      linkstate.Index
	Selector      string
	MaxCandidates int
	// Retries is a cap, or NoCap.
	Retries int
	Packet  Packet
}

// Analysis is the model's answer to a Question.
type Analysis struct {
	Table *candidates.Table
	Chain *Chain
	Moments
	// Airtime is the microseconds of channel time for each packet sent.
	Airtime float64
	// ETX is the best path when lost ACKs cause retries too, and nil if no path
	// works both ways. Single is the best path when no ACK is lost.
	ETX, Single *Baseline
}

// Baseline is a single path, with no cap on retries.
type Baseline struct {
	Path                   []linkstate.Index
	Transmissions, Airtime float64
	// Gain is the share of this path's airtime that the candidates save, also
	// with no cap. At one rate, it is the share of transmissions.
	Gain float64
}

// Analyze selects candidates by airtime, and solves their chain.
func Analyze(g *linkstate.Graph, q Question) (*Analysis, error) {
	// Weights are relative to one link's, so that at one rate they are exactly
	// 1, and ties fall as they do when transmissions are counted.
	unit := 1.0
	if out := g.Out(q.From); len(out) > 0 {
		unit = q.Packet.Airtime(q.From, out[0].Iface, out[0].Rate)
	}
	weight := func(from linkstate.Index, iface mesh.Iface, rate mesh.Rate) float64 {
		return q.Packet.Airtime(from, iface, rate) / unit
	}
	t, err := Select(q.Selector, g, q.To, candidates.Options{MaxCandidates: q.MaxCandidates, Weight: weight})
	if err != nil {
		return nil, err
	}
	chain, err := NewChain(t, q.From, q.Retries)
	if err != nil {
		return nil, err
	}
	a := &Analysis{Table: t, Chain: chain, Moments: chain.Moments(), Airtime: chain.airtime(t, q.Packet)}
	if !(a.Variance < math.Inf(1)) {
		return nil, errors.New("the route's links deliver so little that its cost overflows; leave out the weakest links")
	}
	uncapped := (&Chain{states: chain.states}).airtime(t, q.Packet)
	for name, into := range map[string]**Baseline{"etx": &a.ETX, "mts": &a.Single} {
		single, err := Select(name, g, q.To, candidates.Options{MaxCandidates: 1, Weight: weight})
		if err != nil {
			return nil, err
		}
		if path := single.Path(q.From); path != nil {
			b := &Baseline{Path: path, Airtime: single.Routes[q.From].Cost * unit}
			for i, node := range path[:len(path)-1] {
				tries := 1 / single.Routes[node].Candidates[0].Delivery
				if name == "etx" {
					tries /= g.BestDelivery(path[i+1], node)
				}
				b.Transmissions += tries
			}
			b.Gain, *into = Gain(b.Airtime, uncapped), b
		}
	}
	return a, nil
}

func (c *Chain) airtime(t *candidates.Table, p Packet) (microseconds float64) {
	for _, l := range c.Loads() {
		r := t.Routes[l.Node]
		microseconds += l.Transmissions * p.Airtime(l.Node, r.Iface, r.Rate)
	}
	return microseconds
}
