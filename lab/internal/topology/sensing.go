package topology

import (
	"math/big"

	"github.com/soarmesh/soarmesh/mesh"
)

// Sensing is the rule for which radios on a channel defer to each other. On a site
// they do from SenseSNR, but for SenseAll.
type Sensing uint8

const (
	// SenseNearby joins nodes that have a link or share a neighbour. With a
	// propagation model it joins those within its SenseRange.
	SenseNearby Sensing = iota
	// SenseLinked joins only nodes that have a link, which leaves hidden
	// terminals. With a propagation model the link must deliver one frame in ten.
	SenseLinked
	// SenseAll makes each channel one collision domain.
	SenseAll
)

const sensedDelivery = 0.1

// Senses returns for each node the others whose carrier it senses on a channel,
// in rising order. The relation is symmetric.
func (t *Topology) Senses(channel mesh.Channel, rule Sensing) [][]Index {
	senses := t.sensingRule(channel, rule)
	var present []Index
	for i := range t.Nodes {
		if _, ok := t.Nodes[i].Iface(channel); ok {
			present = append(present, Index(i))
		}
	}
	lists := make([][]Index, len(t.Nodes))
	for _, a := range present {
		for _, b := range present {
			if a != b && senses(a, b) {
				lists[a] = append(lists[a], b)
			}
		}
	}
	return lists
}

func (t *Topology) sensingRule(channel mesh.Channel, rule Sensing) func(a, b Index) bool {
	weakest := 0.0
	switch {
	case channel == Cable:
		return func(_, _ Index) bool { return false }
	case rule == SenseAll:
		return func(_, _ Index) bool { return true }
	case t.Site != nil:
		return func(a, b Index) bool { return t.Site.MeanSNR(a, b, 0) >= SenseSNR }
	case t.Propagation != nil && rule == SenseNearby:
		reach := t.Propagation.SenseRange()
		return func(a, b Index) bool { return t.Nodes[a].Position.Distance(*t.Nodes[b].Position) <= reach }
	case t.Propagation != nil:
		weakest = sensedDelivery
	}
	// Sets of nodes, as bits.
	linked := make([]big.Int, len(t.Nodes))
	var links []Link
	for _, l := range t.Links {
		if l.Channel == channel && l.Delivery > weakest && linked[l.From].Bit(int(l.To)) == 0 {
			linked[l.From].SetBit(&linked[l.From], int(l.To), 1)
			linked[l.To].SetBit(&linked[l.To], int(l.From), 1)
			links = append(links, l)
		}
	}
	shared := make([]big.Int, len(t.Nodes))
	if rule == SenseNearby {
		for _, l := range links {
			shared[l.From].Or(&shared[l.From], &linked[l.To])
			shared[l.To].Or(&shared[l.To], &linked[l.From])
		}
	}
	return func(a, b Index) bool { return linked[a].Bit(int(b))|shared[a].Bit(int(b)) != 0 }
}
