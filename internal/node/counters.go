package node

import (
	"errors"
	"time"

	"github.com/soarmesh/soarmesh/forwarder"
	"github.com/soarmesh/soarmesh/linkstate"
	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/wire"
)

// Counters are totals since the node started.
type Counters struct {
	FramesSent, FramesReceived uint64
	// PacketsSent came from the host, and PacketsDelivered went to it.
	PacketsSent, PacketsDelivered, PacketsRelayed uint64
	// PacketTransmissions counts each packet in each frame sent, repeats included.
	PacketTransmissions uint64

	// Frames dropped, by cause.
	Foreign, Truncated, WrongVersion, WrongKey, Corrupt, Replayed, Untrusted, Malformed, OwnID uint64
	// UnknownMessages were skipped in frames that were otherwise used.
	UnknownMessages uint64

	// Packets dropped, by cause. Full also counts frames refused by a full table.
	BadPackets, TooBig, NoRoute, QueueDrops, RetryDrops, Full uint64
	// NoMembers were for a group that no other node has joined, and BadReports
	// were malformed IGMP or MLD.
	NoMembers, BadReports uint64
}

func (c *Counters) refused(err error) {
	switch {
	case err == nil:
	case errors.Is(err, wire.ErrForeign):
		c.Foreign++
	case errors.Is(err, wire.ErrTruncated):
		c.Truncated++
	case errors.Is(err, wire.ErrVersion):
		c.WrongVersion++
	case errors.Is(err, wire.ErrWrongKey):
		c.WrongKey++
	case errors.Is(err, wire.ErrCorrupt):
		c.Corrupt++
	case errors.Is(err, linkstate.ErrReplay):
		c.Replayed++
	case errors.Is(err, linkstate.ErrUntrusted):
		c.Untrusted++
	case errors.Is(err, ErrOwnID):
		c.OwnID++
	case errors.Is(err, linkstate.ErrTooMany), errors.Is(err, forwarder.ErrFull):
		c.Full++
	default:
		c.Malformed++
	}
}

// Counters returns the totals.
func (n *Node) Counters() Counters { return n.counters }

// Airtime is the account of the channel as one node sees it. Idle time is what
// Elapsed leaves, and includes backoff and the frames that the node missed.
type Airtime struct {
	// Sent is indexed by wire.Use. A frame's preamble and header count as headers
	// if it carries packets, and otherwise as what it was mostly sent for.
	Sent [len(wire.Usage{})]time.Duration
	// Heard is the airtime of neighbours' frames, and Duplicates the part of it
	// that brought packets which this node knew to be no longer needed.
	Heard, Duplicates time.Duration
	Elapsed           time.Duration
}

// Airtime returns the account since the node started.
func (n *Node) Airtime(now mesh.Time) Airtime {
	a := n.airtime
	a.Elapsed = now.Sub(n.started)
	return a
}

func (a *Airtime) addSent(tx *Transmission, airtime time.Duration) {
	perByte := 8 * float64(time.Microsecond) / tx.Rate.Mbps()
	owner, most := wire.UseHeader, 0
	for use := wire.UseHeader + 1; int(use) < len(tx.Usage); use++ {
		share := time.Duration(float64(tx.Usage[use]) * perByte)
		a.Sent[use] += share
		airtime -= share
		if tx.Packets == 0 && tx.Usage[use] > most {
			owner, most = use, tx.Usage[use]
		}
	}
	a.Sent[owner] += max(0, airtime)
}

func (a *Airtime) addHeard(h *forwarder.Heard) {
	airtime := h.Rate.Airtime(h.Size)
	a.Heard += airtime
	a.Duplicates += airtime * time.Duration(h.DuplicateBytes) / time.Duration(h.Size)
}
