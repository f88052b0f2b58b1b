package node

import (
	"time"

	"github.com/soarmesh/soarmesh/internal/ip"
	"github.com/soarmesh/soarmesh/mesh"
)

// ICMP errors are limited to 100 a second, in bursts of 50.
const (
	icmpSpacing = 10 * time.Millisecond
	icmpBurst   = 50
)

// Send takes a copy of an IP packet from the host.
func (n *Node) Send(now mesh.Time, packet []byte) {
	n.Advance(now)
	n.counters.PacketsSent++
	h, err := ip.Parse(packet)
	if err != nil {
		n.counters.BadPackets++
		return
	}
	if len(packet) > n.cfg.MTU {
		n.counters.TooBig++
		n.sendICMP(now, ip.TooBig(n.icmp[:0], packet, n.cfg.MTU))
		return
	}
	if n.keepOffMesh(now, &h) {
		return
	}
	if h.Destination.IsMulticast() || n.isBroadcast(h.Destination) {
		n.sendToGroup(now, &h, packet)
		return
	}
	to, ok := n.owner(h.Destination)
	if !ok {
		n.counters.NoRoute++
		n.sendICMP(now, ip.Unreachable(n.icmp[:0], packet))
		return
	}
	n.sendTo(now, to, packet, h.Conversation(), h.Protocol)
}

func (n *Node) sendTo(now mesh.Time, to mesh.NodeID, packet []byte, conversation uint32, transport ip.Protocol) {
	p := n.env.Pool.Copy(packet)
	if p == nil {
		n.counters.Full++
		return
	}
	p.Conversation, p.Transport = conversation, uint8(transport)
	n.protocol(n.chosen).Send(now, to, p)
}

func (n *Node) sendICMP(now mesh.Time, message []byte) {
	n.icmp = message
	n.icmpBudget = max(n.icmpBudget, now)
	if len(message) > 0 && n.icmpBudget.Sub(now) < icmpBurst*icmpSpacing {
		n.icmpBudget = n.icmpBudget.Add(icmpSpacing)
		n.host.Deliver(message)
	}
}
