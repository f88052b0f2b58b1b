// Package perpacket is what the protocols that forward one packet at a time share:
// the header, the packets that a node holds, and the order in which it sends them.
package perpacket

import (
	"encoding/binary"

	"github.com/soarmesh/soarmesh/forwarder"
	"github.com/soarmesh/soarmesh/internal/flow"
	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/wire"
)

// Header goes with every packet.
type Header struct {
	flow.Key
	flow.Ends
}

// Append appends what ReadHeader reads.
func (h Header) Append(b []byte) []byte {
	b = wire.AppendID(wire.AppendID(h.Key.Append(b), h.Source), h.Destination)
	return binary.BigEndian.AppendUint16(b, uint16(h.Boot))
}

// ReadHeader reads 22 bytes.
func ReadHeader(r *wire.Reader) Header {
	return Header{flow.ReadKey(r), flow.Ends{Source: r.ID(), Destination: r.ID(), Boot: forwarder.BootTag(r.Uint16())}}
}

// ValidPath reports whether a message is between two nodes, and may go a possible
// number of hops.
func ValidPath(source, destination mesh.NodeID, hopsLeft uint8) bool {
	node := func(id mesh.NodeID) bool { return id != 0 && id != mesh.Broadcast }
	return node(source) && node(destination) && source != destination && hopsLeft > 0 && hopsLeft <= MaxHops
}
