package linkstate

import (
	"encoding/binary"
	"slices"
	"time"

	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/wire"
)

const (
	kindCable kind = 16
	// A delay takes no capacity, but windows and users wait for it. A frame is
	// charged one part in delayShare of the round trip.
	delayShare = 16
)

// Cable is what a node has measured from one of its wired interfaces to one neighbour.
type Cable struct {
	Iface     mesh.Iface
	To        mesh.NodeID
	Capacity  mesh.Capacity
	RoundTrip time.Duration
}

// Ideal reports whether it is as good as a cable of which nothing is advertised.
func (c Cable) Ideal() bool { return c.Capacity >= mesh.FullCapacity && c.RoundTrip == 0 }

// Markup returns how many times dearer a full frame is than on an ideal cable.
func (c Cable) Markup() float64 {
	return float64(c.Capacity.Time(dataSize)+c.RoundTrip/delayShare) / float64(mesh.FullCapacity.Time(dataSize))
}

// Cable returns what a link's sender advertises of it. That is an ideal cable for a
// radio, and for a node of the first release.
func (g *Graph) Cable(l Link) Cable {
	to := g.nodes[l.To].ID
	if g.cabled && l.Rate == mesh.Wired {
		for _, c := range g.nodes[l.From].Cables {
			if c.Iface == l.Iface && c.To == to {
				return c
			}
		}
	}
	return Cable{Iface: l.Iface, To: to, Capacity: mesh.FullCapacity}
}

// WithIdealCables returns the view that a node without CostsCables has: the same
// Graph, unless some node advertises a Cable.
func (g *Graph) WithIdealCables() *Graph {
	if !g.cabled {
		return g
	}
	ideal := *g
	ideal.cabled = false
	return &ideal
}

// AnnounceCables sets the cables that the node advertises, and floods them promptly.
// Ideal ones are left out.
func (s *State) AnnounceCables(now mesh.Time, cables []Cable) {
	var fields []field
	for _, c := range cables {
		if !c.Ideal() {
			fields = append(fields, c.field())
		}
	}
	if g := &s.origin; !slices.EqualFunc(fields, g.cables, slices.Equal) {
		g.cables, g.unannounced = fields, true
		g.review(now)
	}
}

func (c Cable) field() field {
	value := binary.BigEndian.AppendUint32(nil, uint32(c.Capacity/mesh.Kbps))
	value = binary.BigEndian.AppendUint32(value, uint32(c.RoundTrip/time.Microsecond))
	return newField(kindCable, endpoint{c.To, c.Iface}.appendTo(nil), value)
}

func (n *Node) learnCable(f field) {
	const longestRoundTrip = 10 * time.Second
	e, ok := f.about(kindCable)
	r := wire.NewReader(f.value())
	capacity, roundTrip := mesh.Capacity(r.Uint32())*mesh.Kbps, time.Duration(r.Uint32())*time.Microsecond
	if ok && r.Err() == nil && capacity > 0 && len(n.Cables) < MaxNeighbors {
		n.Cables = append(n.Cables, Cable{e.iface, e.id, min(capacity, mesh.FullCapacity), min(roundTrip, longestRoundTrip)})
	}
}
