package wire

import "github.com/soarmesh/soarmesh/mesh"

// Signal is a received power in dBm. Zero is unknown.
type Signal int8

// Reception is what a radio reports beside a frame.
type Reception struct {
	Iface mesh.Iface
	// Rate is the rate that the frame really had, or zero if the driver does not say.
	Rate   mesh.Rate
	Signal Signal
	// Station is the MAC address of the sender's interface, or zero if the link does not say.
	Station mesh.NodeID
}
