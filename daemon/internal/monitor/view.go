package monitor

import (
	"cmp"
	"math"
	"net/netip"
	"slices"

	"github.com/soarmesh/soarmesh/internal/control"
	"github.com/soarmesh/soarmesh/linkstate"
	"github.com/soarmesh/soarmesh/mesh"
)

// maxMapLinks is about as many as a browser draws smoothly.
const maxMapLinks = 8192

// view is what the page shows.
type view struct {
	Status    *control.Status    `json:"status"`
	Neighbors []control.Neighbor `json:"neighbors"`
	Flows     []control.Flow     `json:"flows"`
	Groups    []groupSummary     `json:"groups"`
	Route     *control.Route     `json:"route"`
	Nodes     []mapNode          `json:"nodes"`
	Links     []mapLink          `json:"links"`
	// OmittedLinks are the weakest, past maxMapLinks.
	OmittedLinks int `json:"omitted_links"`
}

type mapNode struct {
	control.Node
	Position *[2]float64 `json:"position,omitempty"`
	Gateway  bool        `json:"gateway,omitempty"`
}

// mapLink joins two places in view.Nodes. A direction that is not heard is left out.
type mapLink struct {
	A     linkstate.Index `json:"a"`
	B     linkstate.Index `json:"b"`
	Forth direction       `json:"forth,omitzero"`
	Back  direction       `json:"back,omitzero"`
}

// direction is the delivery at the rate that carries the most.
type direction struct {
	Delivery float64   `json:"delivery"`
	Rate     mesh.Rate `json:"rate"`
}

func newView(r *Report) view {
	v := view{Status: r.Status, Neighbors: r.Neighbors, Route: r.Route}
	v.Flows, _ = busiestFlows(r.Flows)
	v.Groups, _ = largestGroups(r.Multicast)
	g := r.Graph
	for i := range linkstate.Index(g.Len()) {
		n := g.Node(i)
		node := mapNode{
			Node:    control.Node{ID: n.ID, Name: control.Printable(n.Name)},
			Gateway: slices.ContainsFunc(n.Prefixes, func(p netip.Prefix) bool { return p.Bits() == 0 }),
		}
		// JSON has no infinity and no NaN.
		if p := n.Position; p != nil && math.Abs(p.X)+math.Abs(p.Y) <= math.MaxFloat32 {
			node.Position = &[2]float64{p.X, p.Y}
		}
		v.Nodes = append(v.Nodes, node)
		out := g.Out(i)
		for k, l := range out {
			// A pair is drawn once: from its first node, unless only the second is heard.
			if first := k == 0 || out[k-1].To != l.To; first && (i < l.To || len(g.Between(l.To, i)) == 0) {
				v.Links = append(v.Links, mapLink{i, l.To, best(g.Between(i, l.To)), best(g.Between(l.To, i))})
			}
		}
	}
	v.Links, v.OmittedLinks = top(v.Links, maxMapLinks, func(l mapLink) float64 { return l.Forth.Delivery + l.Back.Delivery })
	return v
}

func best(links []linkstate.Link) (d direction) {
	for _, l := range links {
		if l.Delivery*l.Rate.Mbps() > d.Delivery*d.Rate.Mbps() {
			d = direction{math.Round(1000*l.Delivery) / 1000, l.Rate}
		}
	}
	return d
}

// top keeps the heaviest items of a list that is too long, and says how many it left out.
func top[T any, W cmp.Ordered](items []T, limit int, weight func(T) W) (kept []T, omitted int) {
	if len(items) <= limit {
		return items, 0
	}
	slices.SortStableFunc(items, func(a, b T) int { return cmp.Compare(weight(b), weight(a)) })
	return items[:limit], len(items) - limit
}
