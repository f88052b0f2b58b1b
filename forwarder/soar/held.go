package soar

import (
	"slices"
	"time"

	"github.com/soarmesh/soarmesh/forwarder"
	"github.com/soarmesh/soarmesh/forwarder/internal/hop"
	"github.com/soarmesh/soarmesh/internal/flow"
	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/ratecontrol"
	"github.com/soarmesh/soarmesh/wire"
)

const (
	// maxHeld bounds how long one node keeps one packet.
	maxHeld = 5 * time.Second
	// A fade can outlast all the tries, and a loss stalls TCP for longer than any fade.
	leastHeldBulk = time.Second
	// A notice is worth a few tries and a little time of its own.
	noticeTries    = 4
	noticeLifetime = maxHeld / 2
)

// held is a packet that this node answers for until a better node does.
type held struct {
	seq    seq
	packet *ratecontrol.Packet
	// triesInFade is the flow's count for it as of its latest try.
	tries, triesInFade int
	expires            mesh.Time
	notice             notice

	inCard bool
	frame  hop.Frame
	rate   mesh.Rate
	long   bool
	// unicast is set if its latest try was one, and acked if that got a MAC ACK.
	unicast, acked bool
	// taker is the relay that has taken it over, if this is a copy, and lastCopy is then its last try.
	taker    mesh.NodeID
	lastCopy int
	// chance is that of its latest try, if signals gave one.
	chance float32

	// due is when to send it, on the flow's clock.
	due mesh.Time
	// answered is the real time by which better nodes will have answered the turn that brought it, if that is known.
	answered mesh.Time
	// since is when it was last on the air here, and sinceClock the same on the
	// flow's clock.
	since, sinceClock mesh.Time
	wait
}

// notice is the state of a packet that this node has given up. It travels on empty,
// so that the destination need not wait for it.
type notice struct {
	active  bool
	lastTry int
}

// size returns the bytes that a neighbour sends to forward the packet and those in its frame.
func (h *held) size() int {
	if h.long && len(h.packet.Data) >= smallPacket {
		return wire.MaxFrame - typicalHeader
	}
	return len(h.packet.Data)
}

// spent reports whether the packet has had all its tries.
func (f *flowState) spent(h *held) bool {
	if h.notice.active {
		return h.tries >= h.notice.lastTry
	} else if h.taker != 0 {
		return h.tries >= h.lastCopy
	}
	return h.tries > f.route.retries && (!f.clock.bulk || h.expires.Sub(f.node.now) < maxHeld-leastHeldBulk)
}

// hold takes over a packet that this node has not seen before.
func (f *flowState) hold(s seq, packet *ratecontrol.Packet) *held {
	var h *held
	n := f.node
	if last := len(n.spare) - 1; last >= 0 {
		h, n.spare = n.spare[last], n.spare[:last]
	} else {
		h = new(held)
	}
	*h = held{seq: s, packet: packet, expires: n.now.Add(maxHeld), due: f.now(), answered: mesh.Never, since: n.now, sinceClock: f.now()}
	f.Seen.Add(s)
	f.ledger.improve(s, f.rank)
	i := len(f.held)
	for i > 0 && f.held[i-1].seq > s {
		i--
	}
	f.held = slices.Insert(f.held, i, h)
	return h
}

// release frees a packet. The caller takes it out of the flow's list.
func (f *flowState) release(h *held) {
	n := f.node
	n.env.Pool.Free(h.packet)
	if len(n.spare) < ledgerSize {
		n.spare = append(n.spare, h)
	}
}

// firstDue returns the first packet whose timer has run out, or nil.
func (f *flowState) firstDue() *held {
	now := f.now()
	for _, h := range f.held {
		if h.due <= now {
			return h
		}
	}
	return nil
}

// dueBytes returns the room that all such packets need.
func (f *flowState) dueBytes() (bytes int) {
	now := f.now()
	for _, h := range f.held {
		if h.due <= now {
			bytes += packetOverhead + len(h.packet.Data)
		}
	}
	return bytes
}

// fewBytes cost less than a frame's own overhead.
const fewBytes = 400

// readyBytes adds the source's queue to dueBytes.
func (f *flowState) readyBytes() int {
	if f.Queued() > 0 {
		return f.dueBytes() + f.Queue.Bytes()
	}
	return f.dueBytes()
}

// dropIf gives up the packets that match.
func (f *flowState) dropIf(match func(*held) bool) {
	f.held = slices.DeleteFunc(f.held, func(h *held) bool { return match(h) && f.giveUp(h) })
}

// giveUp drops a packet, and reports false if a notice stays in its place.
func (f *flowState) giveUp(h *held) (gone bool) {
	if len(h.packet.Data) > 0 && h.taker == 0 {
		if !flow.IsTail(h.packet.Data) {
			f.Drop(forwarder.DropRetries, 1)
		}
		// Only a destination that keeps order has use for a notice. A candidate that has
		// not denied having the packet may have it, and a notice could overtake that copy.
		if f.MaxWait > 0 && h.awaited == 0 && f.route.exists() {
			h.packet.Data, h.expires = h.packet.Data[:0], f.node.now.Add(noticeLifetime)
			h.notice = notice{active: true, lastTry: h.tries + noticeTries}
			return false
		}
	}
	f.release(h)
	return true
}
