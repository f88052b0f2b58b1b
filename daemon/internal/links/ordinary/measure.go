package ordinary

import (
	"encoding/binary"
	"math"
	"time"

	"github.com/soarmesh/soarmesh/daemon/internal/links"
	"github.com/soarmesh/soarmesh/daemon/internal/rawio"
	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/wire"
)

const (
	// The frames that are timed have the next EtherType, so no node takes them for its own.
	timedType             = wire.EtherType + 1
	shortTimed, longTimed = 50, links.SmallestMTU
	burst, trials         = 8, 3
	drainLimit            = 500 * time.Millisecond
)

// measureRate finds the rate of an interface's broadcasts, which no driver reports, from
// how much longer long ones take to leave than short ones. Failing that, it is the
// kernel's default.
func measureRate(kernel links.Kernel, v links.View) mesh.Rate {
	lowest := mesh.Rate6
	if channel := v.WiFi.Frequency.Channel(); channel <= 14 {
		lowest = mesh.Rate1
	}
	outlet, err := kernel.Outlet(v.Index, nil)
	if err != nil {
		return lowest
	}
	defer outlet.Close()
	// Other senders only ever add to the time.
	short, long := drainLimit, drainLimit
	for range trials {
		short = min(short, timeBurst(outlet.Broadcast, v.Address, shortTimed))
		long = min(long, timeBurst(outlet.Broadcast, v.Address, longTimed))
	}
	return nearestRate((long-short)/burst, lowest)
}

func timeBurst(fd rawio.FD, from mesh.NodeID, size int) time.Duration {
	header := binary.BigEndian.AppendUint16(wire.AppendID(wire.AppendID(nil, mesh.Broadcast), from), timedType)
	packet, start := append(header, make([]byte, size)...), time.Now()
	for range burst {
		if fd.Write(packet) != 0 {
			return drainLimit
		}
	}
	for fd.Backlog() > 0 && time.Since(start) < drainLimit {
		time.Sleep(50 * time.Microsecond)
	}
	return time.Since(start)
}

// nearestRate returns the rate at which a long frame takes so much more time than a short one.
// Those of 802.11b that are too like one of 802.11g's are left out.
func nearestRate(more time.Duration, lowest mesh.Rate) mesh.Rate {
	// A driver that lets frames go before the air shows no rate at all.
	best, least := lowest, math.Log(1.5)
	for _, rate := range append(mesh.OFDMRates(), mesh.Rate1, mesh.Rate2) {
		off := math.Abs(math.Log(float64(more) / float64(rate.Airtime(longTimed)-rate.Airtime(shortTimed))))
		if off < least && rate >= lowest {
			best, least = rate, off
		}
	}
	return best
}
