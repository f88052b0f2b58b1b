package node

import (
	"encoding/binary"
	"fmt"
	"slices"
	"time"

	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/wire"
)

// A trace packet travels like a host's, and no IP version starts as it does. It
// has a fixed size, so that relays can write in it in place:
// kind (1), identifier (4), origin (6), relay count (1), relays (6 each).
const (
	traceRequest = 0x01
	traceReply   = 0x02

	traceCountAt   = 11
	maxTraceRelays = 32
	traceSize      = traceCountAt + 1 + 6*maxTraceRelays
	// maxTraces bounds the traces awaited, the results kept and the replies owed.
	maxTraces = 256
)

// TraceID matches a result to its Trace.
type TraceID uint32

// TraceResult lists the relays that carried one packet, in order.
type TraceResult struct {
	ID     TraceID
	Relays []mesh.NodeID
	RTT    time.Duration
}

type awaitedTrace struct {
	id   TraceID
	sent mesh.Time
}

type tracer struct {
	awaited []awaitedTrace
	results []TraceResult
	// owed holds replies until the protocol that delivered the request has returned.
	owed [][traceSize]byte
}

func isTrace(packet []byte) bool {
	return len(packet) == traceSize && (packet[0] == traceRequest || packet[0] == traceReply)
}

func recordRelay(packet []byte, id mesh.NodeID) {
	if count := int(packet[traceCountAt]); packet[0] == traceRequest && count < maxTraceRelays {
		mac := id.MAC()
		copy(packet[traceCountAt+1+6*count:], mac[:])
		packet[traceCountAt]++
	}
}

// Trace sends one packet that records its relays. Traces returns the result.
func (n *Node) Trace(now mesh.Time, to mesh.NodeID) (TraceID, error) {
	n.Advance(now)
	if _, ok := n.PathTo(to); !ok {
		return 0, fmt.Errorf("no path to %v; soarctl routes lists the nodes that can be reached", to)
	}
	id := TraceID(n.env.Rand.Uint32())
	var packet [traceSize]byte
	wire.AppendID(binary.BigEndian.AppendUint32(append(packet[:0], traceRequest), uint32(id)), n.cfg.ID)
	n.tracer.awaited = appendBounded(n.tracer.awaited, awaitedTrace{id, now})
	n.sendTo(now, to, packet[:], 0, 0)
	return id, nil
}

// Traces returns the latest results, oldest first.
func (n *Node) Traces() []TraceResult { return slices.Clone(n.tracer.results) }

func (n *Node) receiveTrace(now mesh.Time, packet []byte) {
	t := &n.tracer
	if packet[0] == traceRequest {
		t.owed = appendBounded(t.owed, [traceSize]byte(packet))
		return
	}
	r := wire.NewReader(packet[1:])
	id := TraceID(r.Uint32())
	i := slices.IndexFunc(t.awaited, func(a awaitedTrace) bool { return a.id == id })
	if r.ID() != n.cfg.ID || i < 0 {
		return
	}
	result := TraceResult{ID: id, RTT: now.Sub(t.awaited[i].sent)}
	for range min(r.Uint8(), maxTraceRelays) {
		result.Relays = append(result.Relays, r.ID())
	}
	t.awaited, t.results = slices.Delete(t.awaited, i, i+1), appendBounded(t.results, result)
}

func (n *Node) answerTraces(now mesh.Time) {
	for i := range n.tracer.owed {
		packet := n.tracer.owed[i][:]
		packet[0] = traceReply
		if origin := mesh.IDFromMAC([6]byte(packet[5:])); origin != n.cfg.ID {
			n.sendTo(now, origin, packet, 0, 0)
		}
	}
	n.tracer.owed = n.tracer.owed[:0]
}

// appendBounded forgets the oldest entry of a full list.
func appendBounded[T awaitedTrace | TraceResult | [traceSize]byte](list []T, entry T) []T {
	if len(list) == maxTraces {
		list = slices.Delete(list, 0, 1)
	}
	return append(list, entry)
}
