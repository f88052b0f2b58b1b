package monitor

import (
	"net/netip"

	"github.com/soarmesh/soarmesh/internal/control"
	"github.com/soarmesh/soarmesh/mesh"
)

// Other nodes decide how many flows and groups there are, so these bound the label sets.
const (
	maxFlows   = 64
	maxStreams = 64
	maxGroups  = 64
)

// busiestFlows adds up the flows that labels cannot tell apart, such as those
// from before and after a source's restart.
func busiestFlows(flows []control.Flow) (kept []control.Flow, omitted int) {
	type key struct {
		protocol, role      string
		source, destination mesh.NodeID
	}
	merged := merge(flows, func(f control.Flow) key { return key{f.Protocol, f.Role, f.Source.ID, f.Destination.ID} },
		func(sum *control.Flow, f control.Flow) {
			sum.Sent += f.Sent
			sum.Retransmitted += f.Retransmitted
			sum.Received += f.Received
			sum.Duplicates += f.Duplicates
			sum.Dropped += f.Dropped
			sum.Queued += f.Queued
		})
	return top(merged, maxFlows, func(f control.Flow) uint64 { return f.Sent + f.Received })
}

func busiestStreams(streams []control.Stream) (kept []control.Stream, omitted int) {
	type key struct {
		protocol string
		source   mesh.NodeID
		group    netip.Addr
	}
	merged := merge(streams, func(s control.Stream) key { return key{s.Protocol, s.Source.ID, s.Group} },
		func(sum *control.Stream, s control.Stream) {
			sum.Sent += s.Sent
			sum.Retransmitted += s.Retransmitted
			sum.Received += s.Received
			sum.Duplicates += s.Duplicates
			sum.Dropped += s.Dropped
			sum.Delivered += s.Delivered
			sum.Expected += s.Expected
		})
	return top(merged, maxStreams, func(s control.Stream) uint64 { return s.Sent + s.Received })
}

// groupSummary is a group, with the sums of its current streams.
type groupSummary struct {
	Address   netip.Addr         `json:"address"`
	Here      control.Membership `json:"here,omitempty"`
	Members   int                `json:"members"`
	Delivered uint64             `json:"delivered"`
	Expected  uint64             `json:"expected"`
}

func (g groupSummary) joined() bool { return g.Here == control.Joined || g.Here == control.Configured }

// largestGroups keeps this node's own groups before any others.
func largestGroups(m *control.Multicast) (kept []groupSummary, omitted int) {
	const own = 1 << 20
	places := map[netip.Addr]int{}
	for i, g := range m.Groups {
		places[g.Address], kept = i, append(kept, groupSummary{Address: g.Address, Here: g.Here, Members: len(g.Members)})
	}
	for _, s := range m.Streams {
		if i, ok := places[s.Group]; ok {
			kept[i].Delivered += s.Delivered
			kept[i].Expected += s.Expected
		}
	}
	return top(kept, maxGroups, func(g groupSummary) int {
		if g.joined() {
			return own + g.Members
		}
		return g.Members
	})
}

// distinctNeighbors keeps the best of a neighbour's interfaces that one of ours hears.
func distinctNeighbors(neighbors []control.Neighbor) []control.Neighbor {
	type key struct {
		id    mesh.NodeID
		iface string
	}
	return merge(neighbors, func(n control.Neighbor) key { return key{n.ID, n.Interface} },
		func(kept *control.Neighbor, n control.Neighbor) {
			if n.DeliveryIn > kept.DeliveryIn {
				*kept = n
			}
		})
}

// merge folds each item into the first that has its key.
func merge[T any, K comparable](items []T, key func(T) K, fold func(*T, T)) (merged []T) {
	places := map[K]int{}
	for _, item := range items {
		if i, seen := places[key(item)]; seen {
			fold(&merged[i], item)
		} else {
			places[key(item)], merged = len(merged), append(merged, item)
		}
	}
	return merged
}
