package control

import (
	"net/netip"
	"strconv"

	"github.com/soarmesh/soarmesh/linkstate"
	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/wire"
)

// Topology is a NetJSON NetworkGraph with one link for each direction,
// interface and rate.
type Topology struct {
	Type     string         `json:"type"`
	Protocol string         `json:"protocol"`
	Version  string         `json:"version"`
	Metric   string         `json:"metric"`
	Label    string         `json:"label"`
	RouterID mesh.NodeID    `json:"router_id"`
	Nodes    []TopologyNode `json:"nodes"`
	Links    []TopologyLink `json:"links"`
}

// TopologyNode is a vertex. Its label is Printable.
type TopologyNode struct {
	ID         mesh.NodeID  `json:"id"`
	Label      string       `json:"label,omitempty"`
	Addresses  []netip.Addr `json:"local_addresses,omitempty"`
	Properties struct {
		X        *float64       `json:"x,omitempty"`
		Y        *float64       `json:"y,omitempty"`
		Prefixes []netip.Prefix `json:"prefixes,omitempty"`
		Groups   []netip.Addr   `json:"groups,omitempty"`
	} `json:"properties"`
}

// TopologyLink is what Target hears of Source. Its cost is the ETX, or for a
// one-way link the transmissions that a broadcast needs.
type TopologyLink struct {
	Source     mesh.NodeID `json:"source"`
	Target     mesh.NodeID `json:"target"`
	Cost       float64     `json:"cost"`
	Properties struct {
		Delivery float64      `json:"delivery"`
		Rate     mesh.Rate    `json:"rate"`
		Channel  mesh.Channel `json:"channel,omitempty"`
	} `json:"properties"`
}

// NewTopology describes one node's view of a mesh.
func NewTopology(g *linkstate.Graph, meshName string, self mesh.NodeID) *Topology {
	t := &Topology{
		Type: "NetworkGraph", Protocol: "soarmesh", Version: strconv.Itoa(wire.Version), Metric: "ETX",
		Label: meshName, RouterID: self, Nodes: []TopologyNode{}, Links: []TopologyLink{},
	}
	for i := range linkstate.Index(g.Len()) {
		from := g.Node(i)
		n := TopologyNode{ID: from.ID, Label: Printable(from.Name), Addresses: from.Addresses}
		n.Properties.Prefixes, n.Properties.Groups = from.Prefixes, from.Groups
		if from.Position != nil {
			n.Properties.X, n.Properties.Y = &from.Position.X, &from.Position.Y
		}
		t.Nodes = append(t.Nodes, n)
		for _, l := range g.Out(i) {
			link := TopologyLink{Source: from.ID, Target: g.Node(l.To).ID, Cost: 1 / l.Delivery}
			if back := g.BestDelivery(l.To, i); back > 0 {
				link.Cost /= back
			}
			link.Properties.Delivery, link.Properties.Rate = l.Delivery, l.Rate
			if int(l.Iface) < len(from.Channels) {
				link.Properties.Channel = from.Channels[l.Iface]
			}
			t.add(link)
		}
	}
	return t
}

// add keeps the better of two links that NetJSON cannot tell apart: those of
// two radios on one channel, or of two cables.
func (t *Topology) add(link TopologyLink) {
	for i := len(t.Links) - 1; i >= 0 && t.Links[i].Source == link.Source && t.Links[i].Target == link.Target; i-- {
		if p := t.Links[i].Properties; p.Rate == link.Properties.Rate && p.Channel == link.Properties.Channel {
			if link.Properties.Delivery > p.Delivery {
				t.Links[i] = link
			}
			return
		}
	}
	t.Links = append(t.Links, link)
}
