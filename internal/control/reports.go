package control

import (
	"net/netip"

	"github.com/soarmesh/soarmesh/internal/survey"
	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/wire"
)

// Node identifies a node. Its name is Printable, and empty if unknown.
type Node struct {
	ID   mesh.NodeID `json:"id"`
	Name string      `json:"name"`
}

// String returns the name, or the identity of a node without one.
func (n Node) String() string {
	if n.Name == "" {
		return n.ID.String()
	}
	return n.Name
}

// Neighbor is one interface of another node that this node hears.
type Neighbor struct {
	Node
	Interface   string      `json:"interface"`
	Trusted     bool        `json:"trusted"`
	OneWay      bool        `json:"one_way"`
	Signal      wire.Signal `json:"signal_dbm,omitempty"`
	LastHeardMS float64     `json:"last_heard_ms"`
	// DeliveryIn and DeliveryOut are the best of any rate.
	DeliveryIn  float64        `json:"delivery_in"`
	DeliveryOut float64        `json:"delivery_out"`
	ETX         float64        `json:"etx,omitempty"`
	HearsUsAt   mesh.Rate      `json:"hears_us_at,omitempty"`
	Rates       []NeighborRate `json:"rates"`
	// These are measured toward a neighbour on a cable.
	CapacityMbps float64 `json:"capacity_mbps,omitempty"`
	RoundTripMS  float64 `json:"round_trip_ms,omitempty"`
}

// NeighborRate is the delivery each way at one rate.
type NeighborRate struct {
	Rate        mesh.Rate `json:"rate"`
	DeliveryIn  float64   `json:"delivery_in"`
	DeliveryOut float64   `json:"delivery_out"`
}

// Route is how this node reaches another, and what lies there.
type Route struct {
	Node
	Prefixes    []RoutePrefix `json:"prefixes"`
	ETX         float64       `json:"etx"`
	CostMS      float64       `json:"cost_ms"`
	Interface   string        `json:"interface"`
	Rate        mesh.Rate     `json:"rate"`
	DefaultPath []Node        `json:"default_path"`
	Candidates  []Node        `json:"candidates"`
}

// RoutePrefix is an address or a prefix that is routed to a node.
type RoutePrefix struct {
	Prefix netip.Prefix `json:"prefix"`
	// Refused says why the kernel has no route for it.
	Refused string `json:"refused,omitempty"`
}

// Flow is the traffic from one node to another that this node handles.
type Flow struct {
	Protocol      string  `json:"protocol"`
	Source        Node    `json:"source"`
	Destination   Node    `json:"destination"`
	Role          string  `json:"role"`
	Sent          uint64  `json:"sent"`
	Retransmitted uint64  `json:"retransmitted"`
	Received      uint64  `json:"received"`
	Duplicates    uint64  `json:"duplicates"`
	Dropped       uint64  `json:"dropped"`
	Queued        int     `json:"queued"`
	Window        int     `json:"window"`
	RTOMS         float64 `json:"rto_ms"`
}

// Trace is where a run of probes to one node went.
type Trace struct {
	To       Node `json:"to"`
	Sent     int  `json:"sent"`
	Answered int  `json:"answered"`
	// Paths and Relays are the most used first. Shares are of the answered probes.
	Paths  []TracePath  `json:"paths"`
	Relays []TraceRelay `json:"relays"`
}

// TracePath is one sequence of relays that probes took.
type TracePath struct {
	Relays []Node  `json:"relays"`
	Probes int     `json:"probes"`
	Share  float64 `json:"share"`
	RTTMS  float64 `json:"rtt_ms"`
}

// TraceRelay is a node that carried probes.
type TraceRelay struct {
	Node
	Probes int     `json:"probes"`
	Share  float64 `json:"share"`
}

// Level is how much a Finding matters.
type Level string

// The levels.
const (
	OK      Level = "ok"
	Warning Level = "warning"
	Failure Level = "failure"
)

// Finding is the result of one of the doctor's checks.
type Finding struct {
	Level   Level  `json:"level"`
	Check   string `json:"check"`
	Subject string `json:"subject,omitempty"`
	Detail  string `json:"detail"`
	Cure    string `json:"cure,omitempty"`
}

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

// Survey is the progress of a survey, and at last its report. Only the report is fit to post.
type Survey struct {
	To        Node            `json:"to"`
	Interface string          `json:"interface"`
	Progress  survey.Progress `json:"progress"`
	Report    *survey.Report  `json:"report,omitempty"`
}
