package daemon

import (
	"net/netip"

	"github.com/soarmesh/soarmesh/internal/control"
)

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
