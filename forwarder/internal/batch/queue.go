package batch

import (
	"encoding/binary"
	"time"

	"github.com/soarmesh/soarmesh/forwarder"
	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/ratecontrol"
)

// Queue gathers a host's packets into batches. Packets that fit in one frame together
// become one packet of the batch, a bundle, which Deliver takes apart again.
type Queue struct {
	env  *forwarder.Env
	fair *ratecontrol.FairQueue
	// since is when the queue last stopped being empty.
	since mesh.Time
	// counted is the drops that the node has been told of, and excused those of discard.
	counted, excused uint64
}

// NewQueue returns an empty queue.
func NewQueue(env *forwarder.Env) *Queue {
	return &Queue{env: env, fair: ratecontrol.NewFairQueue(env.Pool)}
}

// Len returns the number of packets waiting.
func (q *Queue) Len() int { return q.fair.Len() }

// Dropped returns how many packets the queue has dropped. It tells the node itself.
func (q *Queue) Dropped() uint64 { return q.counted }

// Tolerate sets the standing delay above which packets are dropped. Below the time
// of a batch, no batch could fill.
func (q *Queue) Tolerate(delay time.Duration) { q.fair.Target = delay }

// Push takes over a packet.
func (q *Queue) Push(now mesh.Time, p *ratecontrol.Packet) {
	if q.Len() == 0 {
		q.since = now
	}
	q.fair.Push(now, p)
	q.count()
}

// Clear drops every packet.
func (q *Queue) Clear() {
	q.fair.Clear()
	q.count()
}

func (q *Queue) count() {
	if n := q.fair.Dropped() - q.counted - q.excused; n > 0 {
		q.counted += n
		q.env.Node.Dropped(forwarder.DropQueue, int(n))
	}
}

// Closes returns when the next batch is ready: at once if size bundles are waiting,
// Never if none is, and otherwise when the first has waited for linger.
func (q *Queue) Closes(size int, linger time.Duration) mesh.Time {
	switch {
	case q.Len() == 0:
		return mesh.Never
	case q.fair.Bytes() >= size*q.env.MTU:
		return q.since
	}
	return q.since.Add(linger)
}

// Take returns up to size bundles, for the caller to free. Room gives the longest
// bundle that a batch of n may have, and must allow the MTU for a batch of one.
func (q *Queue) Take(now mesh.Time, size int, room func(n int) int) (bundles []*ratecontrol.Packet) {
	defer q.count()
	for longest := 0; len(bundles) < size; {
		limit := min(q.env.MTU, room(len(bundles)+1))
		if longest > limit {
			break
		}
		bundle := q.fair.Pop(now, limit)
		if bundle == nil {
			break
		}
		for isIP(bundle.Data) {
			next := q.fair.Pop(now, limit-len(bundle.Data))
			if next == nil {
				break
			}
			bundle.Data = append(bundle.Data, next.Data...)
			q.env.Pool.Free(next)
		}
		bundles, longest = append(bundles, bundle), max(longest, len(bundle.Data))
	}
	return bundles
}

func isIP(packet []byte) bool { return len(packet) >= 20 && (packet[0]>>4 == 4 || packet[0]>>4 == 6) }

// discard empties the queue for a cause that the caller reports.
func (q *Queue) discard() int {
	n := q.Len()
	q.fair.Clear()
	q.excused += uint64(n)
	return n
}

// first returns the length of a bundle's first packet. IP packets state their own
// lengths; anything else ends the bundle, and is the node's to judge.
func first(bundle []byte) int {
	if !isIP(bundle) {
		return len(bundle)
	}
	stated := int(binary.BigEndian.Uint16(bundle[2:]))
	if bundle[0]>>4 == 6 {
		stated = 40 + int(binary.BigEndian.Uint16(bundle[4:]))
	}
	if stated < 20 {
		return len(bundle)
	}
	return min(len(bundle), stated)
}

// Deliver hands a bundle's packets to the host, and returns their number.
func Deliver(now mesh.Time, node forwarder.Node, bundle []byte) (packets int) {
	for ; len(bundle) > 0; packets++ {
		size := first(bundle)
		node.Deliver(now, bundle[:size:size])
		bundle = bundle[size:]
	}
	return packets
}

func count(bundle []byte) (packets int) {
	for ; len(bundle) > 0; packets++ {
		bundle = bundle[first(bundle):]
	}
	return packets
}
