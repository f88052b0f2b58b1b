package picture

import (
	"math"
	"math/cmplx"
	"slices"

	"github.com/soarmesh/soarmesh/lab/internal/model"
	"github.com/soarmesh/soarmesh/linkstate"
)

// maxLaidOut bounds the nodes placed by layout, whose work is cubic in them.
const maxLaidOut = 400

// places gives nodes their points in the plane.
type places map[linkstate.Index]complex128

// locate uses the nodes' positions if all have one, and lays them out otherwise.
func locate(g *linkstate.Graph, loads []model.Load) (at places, measured bool) {
	at = places{}
	for i := range linkstate.Index(g.Len()) {
		p := g.Node(i).Position
		if p == nil {
			return layout(g, loads), false
		}
		at[i] = complex(p.X, p.Y)
	}
	return at, true
}

// surroundings lists the ends of the flow, its busiest relays, and then the
// nodes fewest hops from those.
func surroundings(g *linkstate.Graph, loads []model.Load) (nodes []linkstate.Index, busy int) {
	add := func(n linkstate.Index) {
		if len(nodes) < maxLaidOut && !slices.Contains(nodes, n) {
			nodes = append(nodes, n)
		}
	}
	add(loads[0].Node)
	add(loads[len(loads)-1].Node)
	for _, l := range loads {
		if l.Share >= leastShare {
			add(l.Node)
		}
	}
	busy = len(nodes)
	for i := 0; i < len(nodes); i++ {
		for _, l := range slices.Concat(g.Out(nodes[i]), g.In(nodes[i])) {
			add(l.From)
			add(l.To)
		}
	}
	return nodes, busy
}

// distances returns the shortest paths between nodes. Weak links are long, and
// so are links between the first busy nodes, to leave room for the arrows.
func distances(g *linkstate.Graph, nodes []linkstate.Index, busy int) [][]float64 {
	d := make([][]float64, len(nodes))
	for i, a := range nodes {
		d[i] = slices.Repeat([]float64{maxLaidOut}, len(nodes))
		for j, b := range nodes {
			if p := max(g.BestDelivery(a, b), g.BestDelivery(b, a)); p > 0 {
				d[i][j] = 2.5 - 1.5*math.Sqrt(p)
				if i < busy && j < busy {
					d[i][j] *= 2
				} else if i < busy || j < busy {
					d[i][j] *= 1.5
				}
			}
		}
		d[i][i] = 0
	}
	for k := range d {
		for i := range d {
			for j := range d {
				d[i][j] = min(d[i][j], d[i][k]+d[k][j])
			}
		}
	}
	return d
}

// layout places nodes by stress majorization, with the flow running left to
// right. gonum's layouts either stack nodes that have the same neighbours, or
// ignore the length of links.
func layout(g *linkstate.Graph, loads []model.Load) places {
	nodes, busy := surroundings(g, loads)
	d := distances(g, nodes, busy)
	remote := 0
	for i := range d {
		if min(d[i][0], d[i][1]) > min(d[remote][0], d[remote][1]) {
			remote = i
		}
	}
	points := make([]complex128, len(nodes))
	for i := range points {
		points[i] = complex((d[i][0]-d[i][1])/2, d[i][remote]) + cmplx.Rect(0.3, float64(i))
	}
	for range 150 {
		for i := range points {
			var sum complex128
			total := 0.0
			for j, q := range points {
				if gap := points[i] - q; gap != 0 {
					weight := 1 / (d[i][j] * d[i][j])
					sum += complex(weight, 0) * (q + gap*complex(d[i][j]/cmplx.Abs(gap), 0))
					total += weight
				}
			}
			points[i] = sum / complex(total, 0)
		}
	}
	turn := cmplx.Rect(1, -cmplx.Phase(points[1]-points[0]))
	at := places{}
	for i, node := range nodes {
		at[node] = points[i] * turn
	}
	return at
}
