package model

import (
	"time"

	"github.com/soarmesh/soarmesh/forwarder/candidates"
	"github.com/soarmesh/soarmesh/linkstate"
	"github.com/soarmesh/soarmesh/mesh"
)

// The 802.11 and LLC headers, which every stack must send.
const frameOverhead = 24 + 8

// Packet is the size of an IP packet, and of the part that counts as goodput.
type Packet struct{ Size, Payload int }

// UDP returns an IPv4 datagram that carries payload bytes.
func UDP(payload int) Packet { return Packet{payload + 28, payload} }

// TCP returns a full IPv4 segment with timestamps. Its ACKs are taken as free.
func TCP(mtu int) Packet { return Packet{mtu, mtu - 52} }

// Airtime weighs a transmission of the packet by its microseconds of channel
// time, as candidates.Options.Weight.
func (p Packet) Airtime(_ linkstate.Index, _ mesh.Iface, rate mesh.Rate) float64 {
	return float64(rate.Cost(p.Size+frameOverhead)) / float64(time.Microsecond)
}

// Kbps returns the goodput when each packet takes this much channel time.
func (p Packet) Kbps(microseconds float64) float64 { return 8000 * float64(p.Payload) / microseconds }

// GoodputLimit returns the kb/s of ideal any-path forwarding between two
// different nodes: the best rates and lists, no ACKs, probes or collisions,
// and one sender at a time, each after DIFS and a lone sender's mean backoff.
// A path that spans several collision domains can do better.
func GoodputLimit(g *linkstate.Graph, from, to linkstate.Index, p Packet) (float64, error) {
	t, err := Select("mts", g, to, candidates.Options{Weight: p.Airtime})
	if err != nil {
		return 0, err
	}
	if len(t.Routes[from].Candidates) == 0 {
		return 0, ErrNoRoute
	}
	return p.Kbps(t.Routes[from].Cost), nil
}
