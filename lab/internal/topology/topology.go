// Package topology describes a mesh to the lab: its nodes, and the share of
// frames that each directed link delivers. Only the medium and the model read
// it; a node learns the mesh from the frames that it hears.
package topology

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/soarmesh/soarmesh/linkstate"
	"github.com/soarmesh/soarmesh/mesh"
)

// The limits on a topology.
const (
	MaxNodes    = 10_000
	MaxLinks    = 1_000_000
	MaxFileSize = 32 << 20
)

const (
	// DefaultChannel carries the radio links that name no channel.
	DefaultChannel mesh.Channel = 1
	// Cable is the channel of a wired link, and of a node's wired interface.
	Cable mesh.Channel = 0
)

// Index is a node's place in a Topology, and in the Graph made from it.
type Index = linkstate.Index

// ID returns the identity that the simulator and Graph give a node.
func ID(i Index) mesh.NodeID { return 0x0200_0000_0001 + mesh.NodeID(i) }

// Node is one machine.
type Node struct {
	Name string
	// Alias is another name that Find accepts.
	Alias    string
	Position *mesh.Position
	// Channels holds the channel of each interface: radios in rising order,
	// then Cable. New adds every channel on which the node has a link.
	Channels []mesh.Channel
}

// Iface returns the node's interface on a channel.
func (n *Node) Iface(channel mesh.Channel) (mesh.Iface, bool) {
	i := slices.Index(n.Channels, channel)
	return mesh.Iface(i), i >= 0
}

// Link is the share of From's frames that To hears.
type Link struct {
	From, To Index
	// Channel may be left zero for DefaultChannel, and for a cable.
	Channel mesh.Channel
	// Rate is mesh.Wired for a cable. With zero the link holds at every rate
	// that has no Link of its own.
	Rate     mesh.Rate
	Delivery float64
	// Signal is the mean received power in dBm, or zero if unknown.
	Signal float64
	// Bottleneck applies to a cable.
	Bottleneck Bottleneck
}

// Both returns a link and its reverse, with one delivery.
func Both(a, b Index, delivery float64) []Link {
	return []Link{{From: a, To: b, Delivery: delivery}, {From: b, To: a, Delivery: delivery}}
}

func (l Link) withChannel() Link {
	if l.Rate == mesh.Wired {
		l.Channel = Cable
	} else if l.Channel == 0 {
		l.Channel = DefaultChannel
	}
	return l
}

func compareLinks(a, b Link) int {
	if a.From != b.From {
		return cmp.Compare(a.From, b.From)
	}
	return cmp.Or(cmp.Compare(a.To, b.To), cmp.Compare(a.Channel, b.Channel), cmp.Compare(a.Rate, b.Rate))
}

// Pair is the two ends of a flow.
type Pair struct{ From, To Index }

// Topology is a mesh. Nothing changes it once made, so runs can share it.
type Topology struct {
	// Name is the generator or the file, for messages and titles.
	Name  string
	Nodes []Node
	// Links is sorted by From, To, Channel and Rate.
	Links []Link
	// Propagation is the model that gave the links from the positions, if any.
	Propagation *Shadowing
	// Site, if set, is what the medium goes by. Links then holds the means at time zero.
	Site *Site
	// Ends is the flow to run when the user names none.
	Ends Pair
}

// New checks and takes over nodes and links. Of two links that differ only in
// delivery, the later holds. The Ends are the first and the last node.
func New(name string, nodes []Node, links []Link) (*Topology, error) {
	switch {
	case len(nodes) < 2:
		return nil, fmt.Errorf("%s: a topology needs at least two nodes", name)
	case len(nodes) > MaxNodes:
		return nil, fmt.Errorf("%s: %w", name, errTooManyNodes)
	case len(links) > MaxLinks:
		return nil, fmt.Errorf("%s: %w", name, errTooManyLinks)
	}
	t := &Topology{Name: name, Nodes: nodes, Ends: Pair{0, Index(len(nodes) - 1)}}
	for i, l := range links {
		if min(l.From, l.To) < 0 || int(max(l.From, l.To)) >= len(nodes) || l.From == l.To {
			return nil, fmt.Errorf("%s: a link from node %d to node %d does not join two of its %d nodes", name, l.From, l.To, len(nodes))
		}
		if !(l.Delivery >= 0 && l.Delivery <= 1) {
			return nil, fmt.Errorf("%s: the link from %s to %s delivers %v; give a share from 0 to 1", name, nodes[l.From].Name, nodes[l.To].Name, l.Delivery)
		}
		links[i] = l.withChannel()
		nodes[l.From].addChannel(links[i].Channel)
		nodes[l.To].addChannel(links[i].Channel)
	}
	for i := range nodes {
		if len(nodes[i].Channels) == 0 {
			nodes[i].addChannel(DefaultChannel)
		}
		if len(nodes[i].Channels) > mesh.MaxIfaces {
			return nil, fmt.Errorf("%s: node %s has links on %d channels, and a node has at most %d interfaces", name, nodes[i].Name, len(nodes[i].Channels), mesh.MaxIfaces)
		}
	}
	slices.Reverse(links)
	slices.SortStableFunc(links, compareLinks)
	t.Links = slices.CompactFunc(links, func(a, b Link) bool { return compareLinks(a, b) == 0 })
	return t, nil
}

var (
	errTooManyNodes = fmt.Errorf("more than %d nodes, which is the limit; split the mesh", MaxNodes)
	errTooManyLinks = fmt.Errorf("more than %d links, which is the limit; leave out the weakest", MaxLinks)
)

func (n *Node) addChannel(channel mesh.Channel) {
	if !slices.Contains(n.Channels, channel) {
		n.Channels = append(slices.Clip(n.Channels), channel)
		// Subtracting one wraps Cable round to the end.
		slices.SortFunc(n.Channels, func(a, b mesh.Channel) int { return cmp.Compare(a-1, b-1) })
	}
}

// WithLinks returns a copy with some links changed, added or, with a delivery of
// zero, cut. A link with no rate replaces those at every rate.
func (t *Topology) WithLinks(changes ...Link) (*Topology, error) {
	replaced := make(map[Link]bool)
	for _, l := range changes {
		if l = l.withChannel(); l.Rate == 0 {
			replaced[Link{From: l.From, To: l.To, Channel: l.Channel}] = true
		}
	}
	links := slices.DeleteFunc(slices.Clone(t.Links), func(l Link) bool {
		return replaced[Link{From: l.From, To: l.To, Channel: l.Channel}]
	})
	changed, err := New(t.Name, slices.Clone(t.Nodes), append(links, changes...))
	if err != nil {
		return nil, err
	}
	if changed.Propagation, changed.Ends = t.Propagation, t.Ends; t.Site != nil {
		changed.Site, err = t.Site.without(t.Name, changes)
	}
	return changed, err
}

// Between returns the links from one node to another, on all channels and rates.
func (t *Topology) Between(from, to Index) []Link {
	first, _ := slices.BinarySearchFunc(t.Links, Link{From: from, To: to}, compareLinks)
	end, _ := slices.BinarySearchFunc(t.Links, Link{From: from, To: to + 1}, compareLinks)
	return t.Links[first:end]
}

// Delivery returns the share of frames sent on a channel at a rate that cross a link.
func (t *Topology) Delivery(from, to Index, channel mesh.Channel, rate mesh.Rate) float64 {
	delivery := 0.0
	for _, l := range t.Between(from, to) {
		if l.Channel == channel && (l.Rate == 0 || l.Rate == rate) {
			delivery = l.Delivery
		}
	}
	return delivery
}

// Graph returns what a node would know if its estimates were exact and every
// radio sent at these rates, or with none at DefaultRate.
func (t *Topology) Graph(rates ...mesh.Rate) *linkstate.Graph {
	if len(rates) == 0 {
		rates = []mesh.Rate{t.DefaultRate()}
	}
	nodes := make([]linkstate.Node, len(t.Nodes))
	for i, n := range t.Nodes {
		nodes[i] = linkstate.Node{
			ID: ID(Index(i)), Channels: n.Channels,
			Announcement: linkstate.Announcement{Name: n.Name, Position: n.Position},
		}
	}
	links := make([]linkstate.Link, 0, len(t.Links))
	for _, l := range t.Links {
		iface, _ := t.Nodes[l.From].Iface(l.Channel)
		link := linkstate.Link{From: l.From, To: l.To, Iface: iface, Rate: l.Rate, Delivery: l.Delivery}
		if l.Rate == mesh.Wired || slices.Contains(rates, l.Rate) {
			links = append(links, link)
		} else if l.Rate == 0 {
			for _, link.Rate = range rates {
				if !slices.ContainsFunc(t.Between(l.From, l.To), func(o Link) bool { return o.Channel == l.Channel && o.Rate == link.Rate }) {
					links = append(links, link)
				}
			}
		}
	}
	return linkstate.NewGraph(nodes, links)
}
