package daemon

import (
	"cmp"
	"errors"
	"maps"
	"net/netip"
	"slices"
	"time"

	"github.com/soarmesh/soarmesh/daemon/internal/doctor"
	"github.com/soarmesh/soarmesh/daemon/internal/links"
	"github.com/soarmesh/soarmesh/internal/control"
	"github.com/soarmesh/soarmesh/internal/node"
	"github.com/soarmesh/soarmesh/internal/version"
	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/wire"
)

// Status reports the node as a whole. Its lists are never nil, for JSON's sake.
func (s *snapshot) Status() *control.Status {
	d, cfg := s.daemon, s.config
	status := &control.Status{
		Node: s.node(d.id), Version: version.String(), Mesh: cfg.Mesh, UptimeSeconds: s.airtime.Elapsed.Seconds(),
		Keys: len(cfg.Keys), KeyExposed: cfg.KeyExposed, MTU: cfg.MTU,
		Protocol: cmp.Or(cfg.Protocol, node.Protocols()[0]), Multicast: cmp.Or(cfg.Multicast, node.Multicasts()[0]), Selector: cmp.Or(cfg.Selector, "default"),
		Addresses: cfg.HostAddresses(d.id), Prefixes: append([]netip.Prefix{}, cfg.Prefixes...),
		Nodes: s.graph.Len(), Interfaces: s.interfaces(), Counters: s.totals(), Airtime: s.account(),
		Conflicts: []control.Conflict{}, Strangers: []control.Stranger{}, RefusedRoutes: []control.RoutePrefix{},
	}
	status.Groups, status.WaitingGroups = s.ownGroups()
	heard := map[mesh.NodeID]bool{}
	for _, n := range s.neighbors {
		heard[n.ID] = true
	}
	status.Neighbors = len(heard)
	for _, c := range s.conflicts {
		status.Conflicts = append(status.Conflicts, control.Conflict{Address: c.Address, Nodes: s.nodes(c.Nodes)})
	}
	for _, stranger := range s.strangers {
		status.Strangers = append(status.Strangers, control.Stranger{
			ID: stranger.ID, Cause: strangeness(stranger.Err), Frames: stranger.Frames, LastHeardMS: milliseconds(s.now.Sub(stranger.Last)),
		})
	}
	refused := d.router.refusals()
	for _, prefix := range slices.SortedFunc(maps.Keys(refused), netip.Prefix.Compare) {
		status.RefusedRoutes = append(status.RefusedRoutes, control.RoutePrefix{Prefix: prefix, Refused: refused[prefix]})
	}
	if cause := d.reloadError.Load(); cause != nil {
		status.ReloadError = *cause
	}
	if s.selectorError != nil {
		status.SelectorError = s.selectorError.Error()
	}
	status.Problems = doctor.Problems(doctor.Diagnose(status, s.Neighbors()))
	return status
}

func strangeness(err error) string {
	switch {
	case errors.Is(err, wire.ErrVersion):
		return control.WrongVersion
	case errors.Is(err, node.ErrOwnID):
		return control.OwnID
	}
	return control.WrongKey
}

func (s *snapshot) interfaces() (all []control.Interface) {
	for i, k := range s.daemon.keepers {
		ifi, d, health := s.ports[i], k.device, k.health.Load()
		ifi.Name, ifi.Kind, ifi.Driver, ifi.Channel, ifi.Rates = d.Name(), d.Kind.Name, d.Driver, d.Channel, d.Rates
		ifi.Domain, ifi.Siblings, ifi.Repairs, ifi.LastRepair = health.Domain, health.Siblings, health.Repairs, health.LastRepair
		ifi.Radio = health.Radio
		if health.Fault != nil && !ifi.Up {
			ifi.Fault, ifi.RFKill = health.Fault.Error(), errors.Is(health.Fault, links.ErrRFKill)
		}
		if s.config.Interfaces[i].Width.Wide() && !d.Kind.Wired {
			ifi.Width = 40
		}
		ifi.FrameLimit = cmp.Or(ifi.FrameLimit, s.config.MTU+wire.Headroom)
		if d.Kind.Wired {
			ifi.Pacing = ""
		}
		all = append(all, ifi)
	}
	return all
}

func (s *snapshot) totals() control.Counters {
	c := s.counters
	return control.Counters{
		FramesSent: c.FramesSent, FramesReceived: c.FramesReceived,
		PacketsSent: c.PacketsSent, PacketsDelivered: c.PacketsDelivered, PacketsRelayed: c.PacketsRelayed,
		PacketTransmissions: c.PacketTransmissions, UnknownMessages: c.UnknownMessages, CaptureMissed: s.captureDrops,
		DroppedFrames: map[string]uint64{
			"foreign": c.Foreign, "truncated": c.Truncated, control.WrongVersion: c.WrongVersion, control.WrongKey: c.WrongKey,
			"corrupt": c.Corrupt, "replayed": c.Replayed, "untrusted": c.Untrusted, "malformed": c.Malformed, control.OwnID: c.OwnID,
		},
		DroppedPackets: map[string]uint64{
			"malformed": c.BadPackets, "too_big": c.TooBig, "no_route": c.NoRoute, "queue": c.QueueDrops,
			"retries": c.RetryDrops, "full": c.Full, "host": s.hostErrors, "no_members": c.NoMembers, "bad_report": c.BadReports,
		},
	}
}

func (s *snapshot) account() control.Airtime {
	a := s.airtime
	var sent time.Duration
	for _, d := range a.Sent {
		sent += d
	}
	// A cable faster than it is costed can carry more than its time.
	whole := max(a.Elapsed*time.Duration(len(s.ports)), sent+a.Heard, 1)
	share := func(d time.Duration) float64 { return float64(d) / float64(whole) }
	return control.Airtime{
		Seconds: whole.Seconds(), Data: share(a.Sent[wire.UseData]), Retransmissions: share(a.Sent[wire.UseRetransmission]),
		Acks: share(a.Sent[wire.UseAck]), Probes: share(a.Sent[wire.UseProbe]), LinkState: share(a.Sent[wire.UseLinkState]),
		Headers: share(a.Sent[wire.UseHeader]), Duplicates: share(a.Duplicates), Others: share(a.Heard - a.Duplicates),
		Idle: share(whole - sent - a.Heard),
	}
}

// ownGroups returns the groups that this node has joined, and those that wait for a place.
func (s *snapshot) ownGroups() (joined, waiting []netip.Addr) {
	joined = []netip.Addr{}
	for _, g := range s.groups {
		if g.Joined {
			joined = append(joined, g.Address)
		} else if g.Waiting {
			waiting = append(waiting, g.Address)
		}
	}
	return joined, waiting
}
