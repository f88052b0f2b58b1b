package soar

import (
	"slices"
	"time"

	"github.com/soarmesh/soarmesh/forwarder"
	"github.com/soarmesh/soarmesh/internal/flow"
	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/ratecontrol"
	"github.com/soarmesh/soarmesh/wire"
)

// flowOf returns a message's flow, or nil if this node has no part in it. Packets
// that are addressed to this node give it one, as does a report to pass on.
func (n *node) flowOf(m *message, addressed bool) (*flowState, error) {
	f := n.flows.Find(m.flow)
	if f == nil {
		if !addressed && (!m.has(hasReport) || m.reportTo != n.tag || m.destination == n.env.ID) {
			return nil, nil
		}
		return n.flows.Join(n.now, m.flow, flow.Ends{Source: m.source, Destination: m.destination, Boot: m.boot})
	}
	if m.has(hasData|hasReport) && (m.source != f.Source || m.destination != f.Destination) ||
		f.source != nil && m.base+seq(m.ahead) > f.Next {
		return nil, wire.ErrMalformed
	}
	if m.has(hasData) && f.source == nil {
		f.Boot = m.boot // A flow that began with a report lacks it.
	}
	return f, nil
}

// takeAck lets go of the packets that a better node answers for. It returns when the
// latest of them was last on the air, since the ACK was written after that.
func (f *flowState) takeAck(from mesh.NodeID, m *message) (latest mesh.Time) {
	if f.sink != nil {
		f.sink.skipTo(m.base)
		return 0
	}
	var sampled *ratecontrol.RTT
	f.held = slices.DeleteFunc(f.held, func(h *held) bool {
		if h.seq >= m.base && (!m.covers(h.seq) || !f.ledger.improve(h.seq, m.rank) && from != h.taker) {
			return false
		}
		f.acknowledged(h)
		// The ACK of a packet sent twice could be for either time.
		if !h.inCard && h.tries <= 1 {
			latest = max(latest, h.since)
			if delay := f.timers.ackDelay(h); delay != sampled {
				delay.Sample(f.now().Sub(h.sinceClock))
				sampled = delay
			}
		}
		if !f.unicast.keep(f, h, m, from) {
			f.release(h)
		}
		return true
	})
	if f.source != nil && m.base > f.ledger.base {
		f.source.baseMoved = f.node.now
	}
	f.finish(m.base)
	f.ledger.progress = max(f.ledger.progress, m.base+seq(m.ahead))
	if m.rank < f.rank {
		f.ledger.merge(m)
	}
	return latest
}

// arrival describes the packets of one message.
type arrival struct {
	// sender is nil if this node could do nothing with them.
	sender           *upstream
	position         int
	step, turnaround time.Duration
	fresh            int
	repeated         bool
	// held awaits the policy's priority timers, and lasts until the next message.
	held []*held
}

// takePackets handles a message's packets, as the candidate at a position in its list.
func (f *flowState) takePackets(from *forwarder.Heard, m *message, position int) (got arrival, err error) {
	n, mine := f.node, rank(0)
	if f.sink == nil {
		if f.source != nil || !f.currentRoute().exists() {
			return got, nil
		}
		// A sender stops only for a rank below its own, whatever this node's view.
		if mine = f.rank; mine >= m.dataRank {
			mine = m.dataRank - min(m.dataRank-1, rankUnit*rank(m.list.Len()-position))
		}
	}
	n.flows.Wake(n.now, f)
	n.taken = n.taken[:0]
	got = arrival{sender: f.acks.heardFrom(from, m), position: position, turnaround: n.turnaround(from.Iface, from.Sender)}
	if got.step = f.timers.step(from.Rate, from.Size, got.turnaround); from.Rate == mesh.Wired {
		// A cable has one candidate, so only ACKs are timed by steps, and they must not wait longer the longer it is.
		got.step = f.timers.step(from.Rate, from.Size, 0)
	}
	for r := wire.NewReader(m.packets); r.Len() > 0; {
		// A node never takes a packet twice, so none loops, whatever the nodes' views.
		switch s, data := m.nextPacket(&r); {
		case s < f.ledger.base || f.Seen.Has(s) || f.ledger.claim(s) <= mine:
			got.repeated = true
			f.Duplicate(from, data)
		case f.take(s, data, mine):
			got.fresh++
			if !flow.IsTail(data) {
				f.Status.Received++
			}
		default:
			err = forwarder.ErrFull
		}
	}
	got.held = n.taken
	return got, err
}

// take accepts a new packet at a rank, unless there is no room for it.
func (f *flowState) take(s seq, data []byte, mine rank) bool {
	f.node.reveal(data)
	if f.sink != nil {
		return f.sink.take(s, data)
	}
	n := f.node
	packet := n.env.Pool.Copy(data)
	if packet == nil {
		return false
	}
	if mine < f.rank {
		f.lowerRank(mine)
	}
	if len(data) > 0 && !flow.IsTail(data) {
		n.env.Node.Relaying(packet.Data)
	}
	n.taken = append(n.taken, f.hold(s, packet))
	return true
}
