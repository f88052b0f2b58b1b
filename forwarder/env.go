package forwarder

import (
	"math/rand/v2"

	"github.com/soarmesh/soarmesh/linkstate"
	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/ratecontrol"
)

// Env is all that a protocol knows of its node.
type Env struct {
	ID   mesh.NodeID
	Boot mesh.BootID
	// MTU bounds the host's packets. A frame holds wire.Headroom more.
	MTU int
	// Selector names the configured selector, or is empty. A reload may change it.
	Selector string
	Rand     *rand.Rand
	Pool     *ratecontrol.Pool
	Links    Links
	Node     Node
}

// Links is what link state has learnt.
type Links interface {
	Graph() *linkstate.Graph
	LastHeard(mesh.NodeID) (mesh.Time, bool)
	ControlRate(mesh.Iface) mesh.Rate
}

// Node is what a protocol may ask of its node.
type Node interface {
	// Deliver hands a packet to the host. The packet need be valid only in the call.
	Deliver(now mesh.Time, packet []byte)
	// Relaying lets the node note itself in a trace packet, in place. A relay calls
	// it once on its own copy of each packet.
	Relaying(packet []byte)
	// InCard returns how many frames an interface's card holds.
	InCard(mesh.Iface) int
	// Dropped counts packets that the protocol gave up.
	Dropped(cause Drop, packets int)
	// SelectorFailed reports why the configured selector cannot be used.
	SelectorFailed(error)
}

// Drop is why a packet was given up.
type Drop uint8

// The causes.
const (
	DropQueue Drop = iota
	DropNoRoute
	DropRetries
	DropFull
)

// BootTag is enough of a boot identifier to tell one start of a node from the
// next. A packet addressed to an earlier start may have been delivered by it.
type BootTag uint16

// TagBoot shortens a boot identifier.
func TagBoot(boot mesh.BootID) BootTag { return BootTag(boot) }
