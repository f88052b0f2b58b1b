package control

import (
	"net/netip"

	"github.com/soarmesh/soarmesh/internal/node"
	"github.com/soarmesh/soarmesh/internal/pacing"
	"github.com/soarmesh/soarmesh/mesh"
)

// Status is a node's state at one moment.
type Status struct {
	Node
	Version       string         `json:"version"`
	Mesh          string         `json:"mesh"`
	UptimeSeconds float64        `json:"uptime_s"`
	Keys          int            `json:"keys"`
	Protocol      string         `json:"protocol"`
	Multicast     string         `json:"multicast"`
	Selector      string         `json:"selector"`
	MTU           int            `json:"mtu"`
	Addresses     []netip.Prefix `json:"addresses"`
	Prefixes      []netip.Prefix `json:"prefixes"`
	Groups        []netip.Addr   `json:"groups"`
	WaitingGroups []netip.Addr   `json:"waiting_groups,omitempty"`
	Nodes         int            `json:"nodes"`
	Neighbors     int            `json:"neighbors"`

	Interfaces []Interface `json:"interfaces"`
	Counters   Counters    `json:"counters"`
	Airtime    Airtime     `json:"airtime"`

	Conflicts     []Conflict    `json:"conflicts"`
	Strangers     []Stranger    `json:"strangers"`
	RefusedRoutes []RoutePrefix `json:"refused_routes"`
	// ReloadError is why the latest reload was refused, if it was.
	ReloadError string `json:"reload_error,omitempty"`
	// SelectorError is why the selector refused the mesh in the last minute, if it did.
	SelectorError string `json:"selector_error,omitempty"`
	// KeyExposed is set if any user can read the key file.
	KeyExposed bool `json:"key_exposed,omitempty"`
	// Problems are the doctor's warnings and failures.
	Problems []Finding `json:"problems"`
}

// Interface is one radio or cable.
type Interface struct {
	Name    string       `json:"name"`
	Kind    string       `json:"kind"`
	Driver  string       `json:"driver,omitempty"`
	Domain  string       `json:"regulatory_domain,omitempty"`
	Channel mesh.Channel `json:"channel,omitempty"`
	Rates   []mesh.Rate  `json:"rates"`
	Pacing  pacing.Mode  `json:"pacing,omitempty"`
	// FrameLimit is the longest frame that it may send, in bytes.
	FrameLimit int `json:"frame_limit,omitempty"`
	// Width is zero unless the channel is wider than 20 MHz.
	Width int `json:"width_mhz,omitempty"`
	// These are set while its HT frames use them.
	STBC bool `json:"stbc,omitempty"`
	LDPC bool `json:"ldpc,omitempty"`

	Up bool `json:"up"`
	// Fault is why it is not up: the cause, a semicolon, and the cure.
	Fault      string   `json:"fault,omitempty"`
	RFKill     bool     `json:"rfkill,omitempty"`
	Siblings   []string `json:"siblings,omitempty"`
	Repairs    int      `json:"repairs"`
	LastRepair string   `json:"last_repair,omitempty"`
	Refusal    string   `json:"send_error,omitempty"`

	Radio
	FrameCounters
}

// Radio is what is seen of a Wi-Fi interface in use that may explain why it is not heard.
type Radio struct {
	// Modes are those that the daemon could put it in.
	Modes []node.Mode `json:"modes,omitempty"`
	// SelfManaged is set if its firmware chooses the regulatory domain.
	SelfManaged bool `json:"self_managed,omitempty"`
	// ChannelUnread is set if its driver reports no channel.
	ChannelUnread bool `json:"channel_unread,omitempty"`
	// Astray is the cell or the channel that it has joined, if that is not the mesh's.
	Astray string `json:"astray,omitempty"`
	// OtherCells are heard, and have the mesh's name but not its BSSID or channel.
	OtherCells []string `json:"other_cells,omitempty"`
	// WantedMTU is set while its MTU is so small that long frames go in halves.
	WantedMTU int `json:"wanted_mtu,omitempty"`
}

// FrameCounters count one interface's frames since the daemon started.
type FrameCounters struct {
	Sent         uint64 `json:"frames_sent"`
	Received     uint64 `json:"frames_received"`
	Echoes       uint64 `json:"echoes"`
	EchoTimeouts uint64 `json:"echo_timeouts"`
	SendErrors   uint64 `json:"send_errors"`
	BadFCS       uint64 `json:"bad_fcs"`
	Malformed    uint64 `json:"malformed"`
	// Unicast counts those sent by MAC unicast, and Acked and Unacked the driver's verdicts on them.
	Unicast uint64 `json:"unicast_sent,omitempty"`
	Acked   uint64 `json:"unicast_acked,omitempty"`
	Unacked uint64 `json:"unicast_unacked,omitempty"`
}

// Counters count since the daemon started.
type Counters struct {
	FramesSent          uint64 `json:"frames_sent"`
	FramesReceived      uint64 `json:"frames_received"`
	PacketsSent         uint64 `json:"packets_sent"`
	PacketsDelivered    uint64 `json:"packets_delivered"`
	PacketsRelayed      uint64 `json:"packets_relayed"`
	PacketTransmissions uint64 `json:"packet_transmissions"`
	UnknownMessages     uint64 `json:"unknown_messages"`
	// DroppedFrames and DroppedPackets are by cause.
	DroppedFrames  map[string]uint64 `json:"dropped_frames"`
	DroppedPackets map[string]uint64 `json:"dropped_packets"`
	CaptureMissed  uint64            `json:"capture_missed"`
}

// Airtime is the account of the channel at this node since the daemon started.
type Airtime struct {
	// Seconds is the time that the shares divide up: the uptime, for each interface.
	Seconds float64 `json:"seconds"`

	// This node's frames.
	Data            float64 `json:"data"`
	Retransmissions float64 `json:"retransmissions"`
	Acks            float64 `json:"acks"`
	Probes          float64 `json:"probes"`
	LinkState       float64 `json:"link_state"`
	Headers         float64 `json:"headers"`
	// Other nodes' frames: packets that this node had already, and the rest.
	Duplicates float64 `json:"duplicates"`
	Others     float64 `json:"others"`

	Idle float64 `json:"idle"`
}

// Conflict is an address that several nodes claim.
type Conflict struct {
	Address netip.Addr `json:"address"`
	Nodes   []Node     `json:"nodes"`
}

// Stranger is a sender whose frames this node cannot open. Its identity is a claim.
type Stranger struct {
	ID mesh.NodeID `json:"id"`
	// Cause is WrongKey, WrongVersion or OwnID.
	Cause       string  `json:"cause"`
	Frames      uint64  `json:"frames"`
	LastHeardMS float64 `json:"last_heard_ms"`
}

// Why a sender is a Stranger.
const (
	WrongKey     = "wrong_key"
	WrongVersion = "wrong_version"
	OwnID        = "own_id"
)
