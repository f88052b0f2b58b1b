package monitor

import (
	"io"
	"maps"
	"math"
	"slices"
	"strconv"

	"github.com/VictoriaMetrics/metrics"

	"github.com/soarmesh/soarmesh/internal/control"
)

func writeMetrics(w io.Writer, r *Report) error {
	writeNode(w, r.Status)
	writeCounters(w, r.Status.Counters)
	writeAirtime(w, r.Status.Airtime)
	writeInterfaces(w, r.Status.Interfaces)
	writeNeighbors(w, distinctNeighbors(r.Neighbors))
	writeTraffic(w, r)
	metrics.WriteProcMetrics(w)
	return nil
}

func writeNode(w io.Writer, s *control.Status) {
	newFamily(w, "info", "The node and its settings.").size(label("id", s.ID.String())+label("name", s.Name)+label("mesh", s.Mesh)+
		label("version", s.Version)+label("protocol", s.Protocol)+label("multicast", s.Multicast)+label("selector", s.Selector), 1)
	newFamily(w, "uptime_seconds", "Time since the daemon started.").value("", s.UptimeSeconds)
	newFamily(w, "keys", "Keys accepted; 0 in an open mesh.").size("", s.Keys)
	newFamily(w, "nodes", "Nodes known, with this one.").size("", s.Nodes)
	newFamily(w, "neighbors", "Nodes heard directly.").size("", s.Neighbors)
	newFamily(w, "address_conflicts", "Addresses that several nodes claim.").size("", len(s.Conflicts))
	newFamily(w, "refused_routes", "Announced prefixes that were not installed.").size("", len(s.RefusedRoutes))
	newFamily(w, "last_reload_successful", "0 if the latest reload was refused.").flag("", s.ReloadError == "")
	problems := map[control.Level]int{}
	for _, p := range s.Problems {
		problems[p.Level]++
	}
	f := newFamily(w, "problems", "What soarctl doctor finds.")
	for _, level := range []control.Level{control.Warning, control.Failure} {
		f.size(label("level", string(level)), problems[level])
	}
}

func writeCounters(w io.Writer, c control.Counters) {
	newFamily(w, "frames_sent_total", "Frames handed to the interfaces.").count("", c.FramesSent)
	newFamily(w, "frames_received_total", "Frames received.").count("", c.FramesReceived)
	newFamily(w, "packets_sent_total", "Packets from the host.").count("", c.PacketsSent)
	newFamily(w, "packets_delivered_total", "Packets to the host.").count("", c.PacketsDelivered)
	newFamily(w, "packets_relayed_total", "Packets carried on for other nodes.").count("", c.PacketsRelayed)
	newFamily(w, "packet_transmissions_total", "Packets put in frames, repeats included.").count("", c.PacketTransmissions)
	newFamily(w, "unknown_messages_total", "Messages of a type that this version skips.").count("", c.UnknownMessages)
	byCause := func(f family, drops map[string]uint64) {
		for _, cause := range slices.Sorted(maps.Keys(drops)) {
			f.count(label("cause", cause), drops[cause])
		}
	}
	byCause(newFamily(w, "dropped_frames_total", "Frames refused."), c.DroppedFrames)
	byCause(newFamily(w, "dropped_packets_total", "Packets given up."), c.DroppedPackets)
}

func writeAirtime(w io.Writer, a control.Airtime) {
	newFamily(w, "channel_seconds_total", "The time that airtime is a share of: the uptime, once for each interface.").value("", a.Seconds)
	f := newFamily(w, "airtime_seconds_total", "Airtime of the frames sent and heard.")
	use := func(name string, share float64) {
		// Rounding to the account's own nanoseconds keeps a counter at rest from seeming to fall.
		f.value(label("use", name), math.Round(share*a.Seconds*1e9)/1e9)
	}
	use("data", a.Data)
	use("retransmissions", a.Retransmissions)
	use("acks", a.Acks)
	use("probes", a.Probes)
	use("link_state", a.LinkState)
	use("headers", a.Headers)
	use("duplicates", a.Duplicates)
	use("others", a.Others)
}

func writeInterfaces(w io.Writer, interfaces []control.Interface) {
	each := forEach(w, "interface_", interfaces, func(i control.Interface) labels { return label("interface", i.Name) })
	each("info", "A radio or cable.", func(f family, l labels, i control.Interface) {
		f.size(l+label("kind", i.Kind)+label("driver", i.Driver)+label("channel", strconv.Itoa(int(i.Channel))), 1)
	})
	each("up", "1 if the interface is in use.", func(f family, l labels, i control.Interface) { f.flag(l, i.Up) })
	each("frames_total", "Frames written and read.", func(f family, l labels, i control.Interface) {
		f.count(l+label("direction", "out"), i.Sent)
		f.count(l+label("direction", "in"), i.Received)
	})
	each("errors_total", "Faults of the driver.", func(f family, l labels, i control.Interface) {
		f.count(l+label("cause", "send"), i.SendErrors)
		f.count(l+label("cause", "echo_timeout"), i.EchoTimeouts)
		f.count(l+label("cause", "bad_fcs"), i.BadFCS)
		f.count(l+label("cause", "malformed"), i.Malformed)
	})
	each("repairs_total", "Times that another program's change was undone.", func(f family, l labels, i control.Interface) { f.count(l, uint64(i.Repairs)) })
}

func writeNeighbors(w io.Writer, neighbors []control.Neighbor) {
	each := forEach(w, "neighbor_", neighbors, func(n control.Neighbor) labels {
		return label("id", n.ID.String()) + label("name", n.Name) + label("interface", n.Interface)
	})
	each("last_heard_seconds", "Time since the neighbour's latest frame.", func(f family, l labels, n control.Neighbor) { f.value(l, n.LastHeardMS/1000) })
	each("signal_dbm", "Signal, where the driver gives one.", func(f family, l labels, n control.Neighbor) {
		if n.Signal != 0 {
			f.value(l, float64(n.Signal))
		}
	})
	each("etx", "Expected transmissions of a link that works both ways.", func(f family, l labels, n control.Neighbor) {
		if n.ETX != 0 {
			f.value(l, n.ETX)
		}
	})
	each("capacity_bits_per_second", "What a cable carries toward the neighbour, up to 100 Mb/s.", func(f family, l labels, n control.Neighbor) {
		if n.CapacityMbps != 0 {
			f.value(l, n.CapacityMbps*1e6)
		}
	})
	each("round_trip_seconds", "A cable's round trip with no queue.", func(f family, l labels, n control.Neighbor) {
		if n.RoundTripMS != 0 {
			f.value(l, n.RoundTripMS/1000)
		}
	})
	each("delivery_ratio", "Share of frames that arrive, by bit rate.", func(f family, l labels, n control.Neighbor) {
		for _, r := range n.Rates {
			at := l + label("rate", r.Rate.String())
			f.value(at+label("direction", "in"), r.DeliveryIn)
			f.value(at+label("direction", "out"), r.DeliveryOut)
		}
	})
}

// writeTraffic writes the metrics whose labels other nodes choose.
func writeTraffic(w io.Writer, r *Report) {
	flows, omittedFlows := busiestFlows(r.Flows)
	streams, omittedStreams := busiestStreams(r.Multicast.Streams)
	groups, omittedGroups := largestGroups(r.Multicast)
	newFamily(w, "flows", "Flows that start, end or pass here.").size("", len(r.Flows))
	writeFlows(w, flows)
	newFamily(w, "groups", "Multicast groups in the mesh.").size("", len(r.Multicast.Groups))
	writeGroups(w, groups)
	newFamily(w, "streams", "Multicast streams that start, end or pass here.").size("", len(r.Multicast.Streams))
	writeStreams(w, streams)
	f := newFamily(w, "omitted", "Those that have no series of their own.")
	f.size(label("kind", "flows"), omittedFlows)
	f.size(label("kind", "groups"), omittedGroups)
	f.size(label("kind", "streams"), omittedStreams)
}

func nodeLabels(role string, n control.Node) labels {
	return label(role, n.ID.String()) + label(role+"_name", n.Name)
}

func (f family) packets(l labels, sent, retransmitted, received, duplicates, dropped uint64) {
	f.count(l+label("event", "sent"), sent)
	f.count(l+label("event", "retransmitted"), retransmitted)
	f.count(l+label("event", "received"), received)
	f.count(l+label("event", "duplicate"), duplicates)
	f.count(l+label("event", "dropped"), dropped)
}

func writeFlows(w io.Writer, flows []control.Flow) {
	each := forEach(w, "flow_", flows, func(f control.Flow) labels {
		return label("protocol", f.Protocol) + label("role", f.Role) + nodeLabels("source", f.Source) + nodeLabels("destination", f.Destination)
	})
	each("packets_total", "A flow's packets at this node.", func(f family, l labels, flow control.Flow) {
		f.packets(l, flow.Sent, flow.Retransmitted, flow.Received, flow.Duplicates, flow.Dropped)
	})
	each("queued_packets", "A flow's packets that wait here.", func(f family, l labels, flow control.Flow) { f.size(l, flow.Queued) })
}

func writeGroups(w io.Writer, groups []groupSummary) {
	each := forEach(w, "group_", groups, func(g groupSummary) labels { return label("group", g.Address.String()) })
	each("members", "Nodes that have joined.", func(f family, l labels, g groupSummary) { f.size(l, g.Members) })
	each("joined", "1 if this node is a member.", func(f family, l labels, g groupSummary) { f.flag(l, g.joined()) })
	each("delivery_ratio", "Share of the current streams' packets that reached this host.", func(f family, l labels, g groupSummary) {
		if g.Expected > 0 {
			f.value(l, float64(g.Delivered)/float64(g.Expected))
		}
	})
}

func writeStreams(w io.Writer, streams []control.Stream) {
	f := newFamily(w, "stream_packets_total", "A multicast stream's packets at this node.")
	for _, s := range streams {
		group := ""
		if s.Group.IsValid() {
			group = s.Group.String()
		}
		l := label("protocol", s.Protocol) + nodeLabels("source", s.Source) + label("group", group)
		f.packets(l, s.Sent, s.Retransmitted, s.Received, s.Duplicates, s.Dropped)
		f.count(l+label("event", "delivered"), s.Delivered)
		f.count(l+label("event", "expected"), s.Expected)
	}
}
