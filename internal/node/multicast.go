package node

import (
	"fmt"

	"github.com/soarmesh/soarmesh/internal/ip"
	"github.com/soarmesh/soarmesh/mesh"
)

// Multicasts returns the names that Config.Multicast takes, the default first.
func Multicasts() []string { return nil }

func (c Config) checkMulticast() error {
	if c.Multicast != "" {
		return fmt.Errorf("multicast %q is unknown; this version carries unicast only, so leave it unset", c.Multicast)
	}
	return nil
}

// sendToGroup handles a host's packet to a multicast or broadcast address.
func (n *Node) sendToGroup(mesh.Time, *ip.Header, []byte) { n.counters.NoRoute++ }
