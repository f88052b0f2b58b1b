package node

import (
	"net/netip"
	"slices"

	"github.com/soarmesh/soarmesh/forwarder"
	"github.com/soarmesh/soarmesh/forwarder/flood"
	"github.com/soarmesh/soarmesh/forwarder/groupmore"
	"github.com/soarmesh/soarmesh/forwarder/morp"
	"github.com/soarmesh/soarmesh/internal/ip"
	"github.com/soarmesh/soarmesh/internal/membership"
	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/ratecontrol"
	"github.com/soarmesh/soarmesh/wire"
)

// multicasts lists the daemon's multicast protocols, the default first.
func multicasts() []forwarder.MulticastFactory {
	return []forwarder.MulticastFactory{morp.Factory(morp.Options{}), groupmore.Factory()}
}

// Multicasts returns the names that Config.Multicast takes, the default first.
func Multicasts(extra ...forwarder.MulticastFactory) (names []string) {
	for _, f := range append(multicasts(), extra...) {
		if !slices.Contains(names, f.Name) {
			names = append(names, f.Name)
		}
	}
	return names
}

// multicastProtocol lets a multicast protocol run among the others. No unicast
// packet is ever given to it.
type multicastProtocol struct{ forwarder.Multicast }

func (multicastProtocol) Send(mesh.Time, mesh.NodeID, *ratecontrol.Packet) {}

func (multicastProtocol) Flows(mesh.Time) []forwarder.FlowStatus { return nil }

// configureMulticast adds the multicast protocols to the node's factories.
func (n *Node) configureMulticast() {
	n.groups.chosen, n.groups.flood = 0, flood.Factory().Type
	for _, f := range slices.Concat(n.cfg.ExtraMulticasts, multicasts(), []forwarder.MulticastFactory{flood.Factory()}) {
		if f.Name == n.cfg.Multicast && n.groups.chosen == 0 {
			n.groups.chosen = f.Type
		}
		n.factories = append(n.factories, forwarder.Factory{Name: f.Name, Type: f.Type, New: func(env *forwarder.Env) forwarder.Protocol {
			return multicastProtocol{f.New(env, n.groups.own.Joined)}
		}})
	}
}

func (n *Node) multicast(t wire.Type) forwarder.Multicast {
	return n.protocol(t).(multicastProtocol).Multicast
}

// isBroadcast reports whether an address is IPv4's limited broadcast, or that of
// one of the host's subnets.
func (n *Node) isBroadcast(a netip.Addr) bool {
	if !a.Is4() {
		return false
	}
	// The address after a subnet's last lies outside it. A /31 has no broadcast.
	next := a.Next()
	return !next.IsValid() || slices.ContainsFunc(n.cfg.Subnets, func(p netip.Prefix) bool {
		return p.Bits() < 31 && p.Contains(a) && !p.Contains(next)
	})
}

// sendToGroup handles a host's packet to a multicast or broadcast address.
func (n *Node) sendToGroup(now mesh.Time, h *ip.Header, packet []byte) {
	to, t := forwarder.Group{Address: h.Destination}, n.groups.flood
	if h.Destination.IsMulticast() {
		switch membership.ScopeOf(h.Destination) {
		case membership.Host:
			n.counters.NoMembers++
			return
		case membership.Members:
			if to.Members, t = n.members()[h.Destination], n.groups.chosen; len(to.Members) == 0 {
				n.counters.NoMembers++
				return
			}
		}
	}
	p := n.env.Pool.Copy(packet)
	if p == nil {
		n.counters.Full++
		return
	}
	p.Conversation, p.Transport = h.Conversation(), uint8(h.Protocol)
	n.multicast(t).SendToGroup(now, to, p)
}
