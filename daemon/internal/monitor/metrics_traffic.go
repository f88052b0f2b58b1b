package monitor

import (
	"io"

	"github.com/soarmesh/soarmesh/internal/control"
)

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
