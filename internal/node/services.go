package node

import (
	"time"

	"github.com/soarmesh/soarmesh/forwarder"
	"github.com/soarmesh/soarmesh/internal/ip"
	"github.com/soarmesh/soarmesh/internal/membership"
	"github.com/soarmesh/soarmesh/internal/receipt"
	"github.com/soarmesh/soarmesh/mesh"
)

// services is the node as its protocols see it: a forwarder.Node.
type services Node

func (s *services) Deliver(now mesh.Time, packet []byte) {
	n := (*Node)(s)
	if isTrace(packet) {
		n.receiveTrace(now, packet)
		return
	}
	if h, err := ip.Parse(packet); err != nil || membership.Classify(&h) != membership.Ordinary {
		n.counters.BadPackets++
		return
	}
	n.counters.PacketsDelivered++
	n.host.Deliver(packet)
}

func (s *services) Relaying(packet []byte) {
	s.counters.PacketsRelayed++
	if isTrace(packet) {
		recordRelay(packet, s.cfg.ID)
	}
}

func (s *services) InCard(iface mesh.Iface) int { return s.radios[iface].inCard() }

func (s *services) CardIsFed(iface mesh.Iface) bool { return s.radios[iface].fed() }

func (s *services) UnicastAirtime(iface mesh.Iface, to mesh.NodeID) (time.Duration, bool) {
	return s.radios[iface].meter.Airtime(s.now, to)
}

func (s *services) Receipts(iface mesh.Iface) *receipt.Book { return s.radios[iface].receipts }

func (s *services) Dropped(cause forwarder.Drop, packets int) {
	switch cause {
	case forwarder.DropQueue:
		s.counters.QueueDrops += uint64(packets)
	case forwarder.DropNoRoute:
		s.counters.NoRoute += uint64(packets)
	case forwarder.DropRetries:
		s.counters.RetryDrops += uint64(packets)
	case forwarder.DropFull:
		s.counters.Full += uint64(packets)
	}
}

type selectorFault struct {
	err error
	at  mesh.Time
}

func (s *services) SelectorFailed(err error) { s.selector = selectorFault{err, s.now} }

// SelectorError returns why a selector refused in the last minute, if one did.
// The default selector stands in for it meanwhile.
func (n *Node) SelectorError(now mesh.Time) error {
	if now.Sub(n.selector.at) > time.Minute {
		return nil
	}
	return n.selector.err
}
