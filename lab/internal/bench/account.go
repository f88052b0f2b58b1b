package bench

import (
	"fmt"
	"slices"

	"github.com/soarmesh/soarmesh/internal/control"
	"github.com/soarmesh/soarmesh/lab/internal/live"
	"github.com/soarmesh/soarmesh/lab/internal/world"
)

// Account holds shares of the channel's time. Frames, backoff and idle come from
// the medium. For soard the daemons' own accounts divide up the frames.
type Account map[string]float64

// The uses that add up to the frames.
var frameUses = []string{"data", "retransmissions", "acks", "probes", "link_state", "headers"}

// duplicates is the part of data and retransmissions that the destination had already.
const duplicates = "duplicates"

var accountColumns = slices.Concat(frameUses, []string{"backoff", "idle", duplicates})

// controlSocket is within the lab's reach, so that asking starts no process.
func controlSocket(n *live.Node) string { return fmt.Sprintf("%s/soard-%d.sock", world.Dir, n.Index) }

// daemonSeconds returns the airtime by use, summed over the daemons.
func (m *meter) daemonSeconds() (Account, error) {
	sum := Account{}
	for _, n := range m.lab.Nodes {
		if n.Daemon() == nil {
			continue
		}
		reply, err := control.Client{Socket: controlSocket(n)}.Ask(m.ctx, control.Request{Command: control.CommandStatus})
		if err != nil {
			return nil, err
		}
		a := reply.Status.Airtime
		for i, share := range []float64{a.Data, a.Retransmissions, a.Acks, a.Probes, a.LinkState, a.Headers} {
			sum[frameUses[i]] += share * a.Seconds
		}
		if n == m.lab.Destination {
			sum[duplicates] = a.Duplicates * a.Seconds
		}
	}
	return sum, nil
}

// account returns how the channel's time was spent while wait ran.
func (m *meter) account(wait func() error) (Account, error) {
	first, err := m.daemonSeconds()
	if err != nil {
		return nil, err
	}
	before := m.lab.Stats()
	if err := wait(); err != nil {
		return nil, err
	}
	after := m.lab.Stats()
	last, err := m.daemonSeconds()
	if err != nil {
		return nil, err
	}
	elapsed := float64(after.Elapsed - before.Elapsed)
	frames := float64(after.Airtime-before.Airtime) / elapsed
	account := Account{
		"frames":  frames,
		"backoff": float64(after.Backoff-before.Backoff) / elapsed,
		"idle":    float64(after.Idle-before.Idle) / elapsed,
	}
	sent := 0.0
	for _, use := range frameUses {
		sent += last[use] - first[use]
	}
	for use := range last {
		if sent > 0 {
			account[use] = frames * max(0, last[use]-first[use]) / sent // Rounding can make it negative.
		}
	}
	return account, nil
}
