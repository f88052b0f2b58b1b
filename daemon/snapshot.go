package daemon

import (
	"context"
	"net/netip"
	"time"

	"github.com/soarmesh/soarmesh/forwarder"
	"github.com/soarmesh/soarmesh/internal/config"
	"github.com/soarmesh/soarmesh/internal/control"
	"github.com/soarmesh/soarmesh/internal/node"
	"github.com/soarmesh/soarmesh/linkstate"
	"github.com/soarmesh/soarmesh/mesh"
)

// detail selects the costly parts of a snapshot.
type detail uint8

const (
	withFlows detail = 1 << iota
	withPaths
)

// snapshot is the node's state, copied in one call to the loop. Its methods
// turn it into reports, outside the loop.
type snapshot struct {
	daemon *daemon
	config *config.Config
	now    mesh.Time

	// The node never changes these once it has returned them.
	graph     *linkstate.Graph
	routes    []node.Route
	conflicts []node.Conflict

	neighbors     []linkstate.Neighbor
	cables        []linkstate.Cable
	strangers     []node.Stranger
	counters      node.Counters
	airtime       node.Airtime
	flows         []forwarder.FlowStatus
	paths         []node.Path
	groups        []node.Group
	streams       []forwarder.StreamStatus
	selectorError error

	ports                    []control.Interface
	hostErrors, captureDrops uint64
}

// snapshot may be called from any goroutine but the loop's.
func (d *daemon) snapshot(ctx context.Context, extra detail) (*snapshot, error) {
	l, s := d.loop, &snapshot{daemon: d, config: d.config.Load()}
	err := l.do(ctx, func(now mesh.Time) {
		n := l.node
		s.now, s.graph, s.conflicts = now, n.Graph(), n.Conflicts()
		s.routes, _ = n.Routes()
		s.groups, s.selectorError = n.Groups(), n.SelectorError(now)
		s.neighbors, s.strangers, s.counters, s.airtime = n.Neighbors(now), n.Strangers(now), n.Counters(), n.Airtime(now)
		s.cables = n.Cables()
		s.hostErrors, s.captureDrops = l.hostErrors, l.captureDrops
		for _, p := range l.ports {
			s.ports = append(s.ports, p.Status())
		}
		if extra&withFlows != 0 {
			s.flows, s.streams = n.Flows(now), n.Streams()
		}
	})
	// Each path is a search of the whole graph, so frames move between them.
	for i := linkstate.Index(0); err == nil && extra&withPaths != 0 && int(i) < s.graph.Len(); i++ {
		err = l.do(ctx, func(mesh.Time) {
			if path, ok := l.node.PathTo(s.graph.Node(i).ID); ok {
				s.paths = append(s.paths, path)
			}
		})
	}
	return s, err
}

func (s *snapshot) node(id mesh.NodeID) control.Node {
	n := control.Node{ID: id}
	if i, ok := s.graph.Index(id); ok {
		n.Name = control.Printable(s.graph.Node(i).Name)
	}
	return n
}

func (s *snapshot) nodes(ids []mesh.NodeID) []control.Node {
	nodes := make([]control.Node, len(ids))
	for i, id := range ids {
		nodes[i] = s.node(id)
	}
	return nodes
}

func (s *snapshot) interfaceName(iface mesh.Iface) string {
	return s.daemon.keepers[iface].device.Name()
}

func milliseconds(d time.Duration) float64 { return float64(d) / float64(time.Millisecond) }

// Neighbors reports the nodes heard directly.
func (s *snapshot) Neighbors() (all []control.Neighbor) {
	for _, n := range s.neighbors {
		out := control.Neighbor{
			Node: s.node(n.ID), Interface: s.interfaceName(n.Iface), Trusted: n.Trusted, OneWay: n.OneWay, Signal: n.Signal,
			LastHeardMS: milliseconds(s.now.Sub(n.LastHeard)), ETX: n.ETX, HearsUsAt: n.HearsUsAt, Rates: []control.NeighborRate{},
		}
		for _, r := range n.Rates {
			out.Rates = append(out.Rates, control.NeighborRate{Rate: r.Rate, DeliveryIn: r.In, DeliveryOut: r.Out})
			out.DeliveryIn, out.DeliveryOut = max(out.DeliveryIn, r.In), max(out.DeliveryOut, r.Out)
		}
		for _, c := range s.cables {
			if c.To == n.ID && c.Iface == n.Iface {
				out.CapacityMbps, out.RoundTripMS = float64(c.Capacity/mesh.Mbps), milliseconds(c.RoundTrip)
			}
		}
		all = append(all, out)
	}
	return all
}

// Routes reports each reachable node. It needs withPaths.
func (s *snapshot) Routes() (all []control.Route) {
	refused, owned := s.daemon.router.refusals(), map[mesh.NodeID][]netip.Prefix{}
	for _, r := range s.routes {
		owned[r.Node] = append(owned[r.Node], r.Prefix)
	}
	for _, p := range s.paths {
		route := control.Route{
			Node: s.node(p.Node), Prefixes: []control.RoutePrefix{}, ETX: p.ETX, CostMS: milliseconds(p.Cost),
			Interface: s.interfaceName(p.Iface), Rate: p.Rate, DefaultPath: s.nodes(p.DefaultPath), Candidates: s.nodes(p.Candidates),
		}
		for _, prefix := range owned[p.Node] {
			route.Prefixes = append(route.Prefixes, control.RoutePrefix{Prefix: prefix, Refused: refused[prefix]})
		}
		all = append(all, route)
	}
	return all
}

// Flows needs withFlows.
func (s *snapshot) Flows() (all []control.Flow) {
	for _, f := range s.flows {
		all = append(all, control.Flow{
			Protocol: f.Protocol, Source: s.node(f.Source), Destination: s.node(f.Destination), Role: f.Role,
			Sent: f.Sent, Retransmitted: f.Retransmitted, Received: f.Received, Duplicates: f.Duplicates, Dropped: f.Dropped,
			Queued: f.Queued, Window: f.Window, RTOMS: milliseconds(f.RTO),
		})
	}
	return all
}

// Multicast reports the groups and, given withFlows, the streams.
func (s *snapshot) Multicast() *control.Multicast {
	m := &control.Multicast{Groups: []control.Group{}, Streams: []control.Stream{}}
	for _, g := range s.groups {
		group := control.Group{Address: g.Address, Members: s.nodes(g.Members)}
		switch {
		case g.Waiting:
			group.Here = control.Waiting
		case g.Joined:
			group.Members = append([]control.Node{s.node(s.daemon.id)}, group.Members...)
			if group.Here = control.Joined; g.Configured {
				group.Here = control.Configured
			}
		}
		m.Groups = append(m.Groups, group)
	}
	for _, f := range s.streams {
		m.Streams = append(m.Streams, control.Stream{
			Protocol: f.Protocol, Source: s.node(f.Source), Group: f.Group,
			Sent: f.Sent, Retransmitted: f.Retransmitted, Received: f.Received, Duplicates: f.Duplicates, Dropped: f.Dropped,
			Queued: f.Queued, Delivered: f.Delivered, Expected: f.Expected,
		})
	}
	return m
}
