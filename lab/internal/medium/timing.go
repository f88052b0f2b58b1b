package medium

import (
	"time"

	"github.com/soarmesh/soarmesh/mesh"
)

// phy holds the intervals of one physical layer. A station keeps to those of the
// frame that it is about to send.
type phy struct {
	slot, sifs time.Duration
	// minWindow is CWmin + 1.
	minWindow int
}

var (
	dsss = phy{slot: 20 * time.Microsecond, sifs: 10 * time.Microsecond, minWindow: 32}
	ofdm = phy{slot: 9 * time.Microsecond, sifs: 16 * time.Microsecond, minWindow: 16}
)

const (
	maxWindow    = 1024
	ackSize      = 10
	blockAckSize = 28
)

func phyOf(rate mesh.Rate) *phy {
	if rate == 0 || rate.DSSS() {
		return &dsss
	}
	return &ofdm
}

func (p *phy) difs() time.Duration { return p.sifs + 2*p.slot }

// AckTime returns how long after a unicast frame its MAC ACK ends.
func AckTime(rate mesh.Rate) time.Duration { return ackTimeOf(rate, ackSize) }

func ackTimeOf(rate mesh.Rate, size int) time.Duration {
	if rate == mesh.Wired {
		return 0
	}
	return phyOf(rate).sifs + ackRate(rate).Airtime(size)
}

// ackRate returns the fastest basic rate that is no faster than the frame.
func ackRate(rate mesh.Rate) mesh.Rate {
	switch {
	case phyOf(rate) == &dsss:
		return mesh.Rate1
	case rate.Mbps() >= mesh.Rate24.Mbps():
		return mesh.Rate24
	case rate.Mbps() >= mesh.Rate12.Mbps():
		return mesh.Rate12
	}
	return mesh.Rate6
}
