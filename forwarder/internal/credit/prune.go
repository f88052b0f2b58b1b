package credit

import (
	"cmp"
	"math"
	"slices"

	"github.com/soarmesh/soarmesh/forwarder"
	"github.com/soarmesh/soarmesh/linkstate"
	"github.com/soarmesh/soarmesh/mesh"
)

const (
	// A forwarder is minor if it makes less than this share of the transmissions.
	minorShare = 0.1
	// Pruning looks only at the shortest path and this many of the busiest nodes.
	maxWeighed = 32
)

// edge leads to a member that is nearer to the destination.
type edge struct {
	to       int
	delivery float64
}

// member is a node that might send. Members are numbered by ETX, the destination
// first and the source last.
type member struct {
	node   linkstate.Index
	weight float64
	// edges are sorted by to.
	edges  []edge
	pruned bool

	// What solve finds.
	connected bool
	load, z   float64
}

type members []member

func gather(v *forwarder.View, usable func(linkstate.Link) bool) members {
	routes := v.Table.Routes
	var all members
	for i := range routes {
		if node := linkstate.Index(i); routes[i].Cost < v.Route().Cost || node == v.Self {
			all = append(all, member{node: node})
		}
	}
	slices.SortStableFunc(all, func(a, b member) int { return cmp.Compare(routes[a.node].Cost, routes[b.node].Cost) })
	number := make(map[linkstate.Index]int, len(all))
	for i := range all {
		m, route := &all[i], &routes[all[i].node]
		for _, l := range v.Graph.Out(m.node) {
			if to, ok := number[l.To]; ok && l.Iface == route.Iface && l.Rate == route.Rate && usable(l) && (l.Rate != mesh.Wired || l.To == route.Candidates[0].Node) {
				m.edges = append(m.edges, edge{to, l.Delivery})
			}
		}
		slices.SortFunc(m.edges, func(a, b edge) int { return cmp.Compare(a.to, b.to) })
		m.weight, number[m.node] = forwarder.AirtimeWeight(m.node, route.Iface, route.Rate)*cableOf(v, m.node).Markup(), i
	}
	return all
}

// cableOf returns the cable that a node's route takes, which is ideal if it takes none.
func cableOf(v *forwarder.View, from linkstate.Index) linkstate.Cable {
	route := &v.Table.Routes[from]
	l := linkstate.Link{From: from, To: from, Iface: route.Iface, Rate: route.Rate}
	if len(route.Candidates) > 0 {
		l.To = route.Candidates[0].Node
	}
	return v.Graph.Cable(l)
}

// solve finds each member's z: it sends what no nearer member heard, until one
// does. It returns the airtime for a packet, which is infinite if the path is cut.
func (ms members) solve() (cost float64) {
	for i := range ms {
		m := &ms[i]
		m.load, m.z = 0, 0
		m.connected = i == 0 || !m.pruned && slices.ContainsFunc(m.edges, func(e edge) bool { return ms[e.to].connected })
	}
	source := &ms[len(ms)-1]
	if source.load = 1; !source.connected {
		return math.Inf(1)
	}
	for i := len(ms) - 1; i > 0; i-- {
		m := &ms[i]
		if m.load == 0 {
			continue
		}
		missed := 1.0
		for _, e := range m.edges {
			if ms[e.to].connected {
				missed *= 1 - e.delivery
			}
		}
		m.z, missed = m.load/(1-missed), 1
		for _, e := range m.edges {
			if ms[e.to].connected {
				ms[e.to].load += m.z * e.delivery * missed
				missed *= 1 - e.delivery
			}
		}
		cost += m.z * m.weight
	}
	return cost
}

// forwarders returns the members between the ends that send, the idlest first, and
// the sum of z.
func (ms members) forwarders() (busy []int, total float64) {
	for i := 1; i < len(ms)-1; i++ {
		if ms[i].z > 0 {
			busy, total = append(busy, i), total+ms[i].z
		}
	}
	slices.SortStableFunc(busy, func(a, b int) int { return cmp.Compare(ms[a].z, ms[b].z) })
	return busy, total + ms[len(ms)-1].z
}

func (ms members) costWithout(i int) float64 {
	ms[i].pruned = true
	defer func() { ms[i].pruned = false }()
	return ms.solve()
}

// shortlist prunes all but the shortest path and the busiest, and any repeated tag.
func (ms members) shortlist(v *forwarder.View, path []linkstate.Index) {
	ms.solve()
	busy, _ := ms.forwarders()
	busy = busy[max(0, len(busy)-maxWeighed):]
	tags := []mesh.Tag{v.Graph.Node(v.Self).ID.Tag(), v.Graph.Node(v.Table.Destination).ID.Tag()}
	for i := 1; i < len(ms)-1; i++ {
		tag := v.Graph.Node(ms[i].node).ID.Tag()
		ms[i].pruned = slices.Contains(tags, tag) || !slices.Contains(busy, i) && !slices.Contains(path, ms[i].node)
		if !ms[i].pruned {
			tags = append(tags, tag)
		}
	}
}

// prune drops minor forwarders one at a time. The paper drops them all at once,
// which can cut the path, or leave it hanging on a link that barely works.
func (ms members) prune(o Options) (fits bool) {
	for {
		cost := ms.solve()
		if math.IsInf(cost, 1) {
			return false
		}
		busy, total := ms.forwarders()
		tooMany, limit := len(busy) > o.MaxForwarders, math.Inf(1)
		if !tooMany {
			busy = slices.DeleteFunc(busy, func(i int) bool { return ms[i].z >= minorShare*total })
			limit = cost * (1 + o.MinSaving)
		}
		least := -1
		for _, i := range busy {
			if without := ms.costWithout(i); without < limit {
				if least, limit = i, without; without < cost*(1+o.MinSaving/4) {
					break // Nothing is gained by seeking a cheaper one.
				}
			}
		}
		if least < 0 {
			ms.solve()
			return !tooMany
		}
		ms[least].pruned = true
	}
}

func newPlan(v *forwarder.View, o Options) *Plan {
	path := v.Table.Path(v.Self)
	if len(path) > 2*(o.MaxForwarders+2) {
		return nil
	}
	ms := gather(v, func(l linkstate.Link) bool { return o.Usable == nil || o.Usable(v.Graph, l) })
	if ms.shortlist(v, path); !ms.prune(o) {
		return nil
	}
	plan := &Plan{view: v}
	for _, m := range slices.Backward(ms) {
		if route := &v.Table.Routes[m.node]; m.z > 0 {
			plan.Senders = append(plan.Senders, Sender{v.Graph.Node(m.node).ID, route.Iface, route.Rate, m.z, v.Route().Cost - route.Cost, cableOf(v, m.node)})
		}
	}
	return plan
}
