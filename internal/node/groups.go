package node

import (
	"maps"
	"net/netip"
	"slices"

	"github.com/soarmesh/soarmesh/forwarder"
	"github.com/soarmesh/soarmesh/internal/ip"
	"github.com/soarmesh/soarmesh/internal/membership"
	"github.com/soarmesh/soarmesh/linkstate"
	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/wire"
)

// groups is who has joined what.
type groups struct {
	own           *membership.Table
	chosen, flood wire.Type
	// members holds each group's other nodes, as of graph.
	members map[netip.Addr][]mesh.NodeID
	graph   *linkstate.Graph
}

func (n *Node) members() map[netip.Addr][]mesh.NodeID {
	g := n.links.Graph()
	if g == n.groups.graph {
		return n.groups.members
	}
	members := map[netip.Addr][]mesh.NodeID{}
	for i := range linkstate.Index(g.Len()) {
		if node := g.Node(i); node.ID != n.cfg.ID {
			for _, group := range node.Groups {
				members[group] = append(members[group], node.ID)
			}
		}
	}
	n.groups.graph, n.groups.members = g, members
	return members
}

func (n *Node) joinedGroups() (groups []netip.Addr) {
	for _, m := range n.groups.own.Joined() {
		groups = append(groups, m.Group)
	}
	return groups
}

// announce puts the configuration and the host's groups into link state.
func (n *Node) announce(now mesh.Time) {
	a := n.cfg.announcement()
	a.Groups = n.joinedGroups()
	if len(a.Groups) > 0 {
		// A protocol may have something to say before it hears anything.
		n.multicast(n.groups.chosen)
	}
	n.links.Announce(now, a)
}

func (n *Node) advanceGroups(now mesh.Time) {
	if n.groups.own.Advance(now, n.host.Deliver); n.groups.own.Changed() {
		n.announce(now)
	}
}

// keepOffMesh takes the host's packets that concern only its link to this node.
// Neighbour discovery has no use on a TUN device, and a router advertisement
// would give hosts routes that passed no filter.
func (n *Node) keepOffMesh(now mesh.Time, h *ip.Header) bool {
	kind := membership.Classify(h)
	if kind == membership.Signalling {
		if err := n.groups.own.Report(now, h); err != nil {
			n.counters.BadReports++
		}
		n.advanceGroups(now)
	}
	return kind != membership.Ordinary
}

// Group is one multicast group, as this node sees it.
type Group struct {
	Address netip.Addr
	// Joined is set if this node is a member, and Configured if its settings make it
	// one. Waiting is set if its host has asked, past the limit on groups.
	Joined, Configured, Waiting bool
	// Members are the other nodes that have joined.
	Members []mesh.NodeID
}

// Groups returns the groups that any node has joined, in order.
func (n *Node) Groups() (groups []Group) {
	joined, waiting, members := n.joinedGroups(), n.groups.own.Waiting(), n.members()
	all := slices.AppendSeq(slices.Concat(joined, waiting), maps.Keys(members))
	slices.SortFunc(all, netip.Addr.Compare)
	for _, a := range slices.Compact(all) {
		groups = append(groups, Group{
			Address: a, Members: members[a],
			Joined: slices.Contains(joined, a), Configured: slices.Contains(n.cfg.Groups, a), Waiting: slices.Contains(waiting, a),
		})
	}
	return groups
}

// Streams returns the multicast streams and floods of every protocol.
func (n *Node) Streams() (streams []forwarder.StreamStatus) {
	for _, p := range n.running {
		if m, ok := p.(multicastProtocol); ok {
			streams = append(streams, m.Streams()...)
		}
	}
	return streams
}
