package control

import "net/netip"

// Multicast is the mesh's groups, and the streams that this node handles.
type Multicast struct {
	Groups  []Group  `json:"groups"`
	Streams []Stream `json:"streams"`
}

// Group is a multicast group that some node has joined.
type Group struct {
	Address netip.Addr `json:"address"`
	// Here is this node's part, and empty if it has none.
	Here Membership `json:"here,omitempty"`
	// Members includes this node if it has joined.
	Members []Node `json:"members"`
}

// Membership is how this node came to want a group.
type Membership string

// The kinds of membership. A waiting group is the host's, past the limit on groups.
const (
	Joined     Membership = "joined"
	Configured Membership = "configured"
	Waiting    Membership = "waiting"
)

// Stream is what one node sends to one group, or all that it floods.
type Stream struct {
	Protocol string `json:"protocol"`
	Source   Node   `json:"source"`
	// Group is left out for a flood.
	Group         netip.Addr `json:"group,omitzero"`
	Sent          uint64     `json:"sent"`
	Retransmitted uint64     `json:"retransmitted"`
	Received      uint64     `json:"received"`
	Duplicates    uint64     `json:"duplicates"`
	Dropped       uint64     `json:"dropped"`
	Queued        int        `json:"queued"`
	// Delivered went to the host, of the Expected that the source sent while this
	// node was a member.
	Delivered uint64 `json:"delivered"`
	Expected  uint64 `json:"expected"`
}
