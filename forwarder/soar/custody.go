package soar

import (
	"slices"
	"time"

	"github.com/soarmesh/soarmesh/forwarder"
	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/ratecontrol"
	"github.com/soarmesh/soarmesh/wire"
)

const (
	// maxCustody bounds how long one node keeps one packet.
	maxCustody = 5 * time.Second
	// A notice that a packet was given up is worth a few tries of its own.
	noticeTries = 4
)

// held is a packet that this node answers for until a better node does.
type held struct {
	seq seq
	// packet is nil once given up: the notice travels on, so that the destination
	// need not wait for it.
	packet  *ratecontrol.Packet
	arrived mesh.Time
	tries   int

	inCard bool
	iface  mesh.Iface
	frame  wire.Counter
	rate   mesh.Rate

	// due is when to send it, on the flow's clock.
	due mesh.Time
	// since is when it was last on the air here, and sinceClock the same on the
	// flow's clock.
	since, sinceClock mesh.Time
	// others are the better nodes that may have heard it then. Those whose bit is in
	// awaited have not said so either way.
	others  [maxCandidates]other
	awaited uint8
	// step is how long one of them needs to be heard.
	step time.Duration
	// unanswered counts the tries since one of them last spoke of it, and backoff
	// those of them that have grown the RTO.
	unanswered, backoff int
	// doubted is set once it has waited for the answer to an earlier packet's repeat.
	doubted bool
}

func (h *held) data() []byte {
	if h.packet == nil {
		return nil
	}
	return h.packet.Data
}

// hold takes over a packet, which must not be held already.
func (p *protocol) hold(f *flow, s seq, packet *ratecontrol.Packet) *held {
	var h *held
	if n := len(p.spare); n > 0 {
		h, p.spare = p.spare[n-1], p.spare[:n-1]
	} else {
		h = new(held)
	}
	*h = held{seq: s, packet: packet, arrived: p.now, since: p.now, due: p.clock(f)}
	*f.ledger.at(s) = entry{claim: f.rank, taken: true}
	i := len(f.held)
	for i > 0 && f.held[i-1].seq > s {
		i--
	}
	f.held = slices.Insert(f.held, i, h)
	return h
}

// release frees a packet. The caller takes it out of its flow's list.
func (p *protocol) release(h *held) {
	p.env.Pool.Free(h.packet)
	if h.packet = nil; len(p.spare) < ledgerSize {
		p.spare = append(p.spare, h)
	}
}

// giveUp drops a packet, and reports whether a notice stays in its place.
func (p *protocol) giveUp(f *flow, h *held) (notice bool) {
	if h.packet == nil {
		return false
	}
	f.status.Dropped++
	p.env.Node.Dropped(forwarder.DropRetries, 1)
	// A candidate that has not denied having it may have it, and a notice could
	// overtake that copy.
	if p.paper || h.awaited != 0 || !f.route.exists() {
		return false
	}
	p.env.Pool.Free(h.packet)
	h.packet, h.arrived, h.tries = nil, p.now.Add(-maxCustody/2), f.route.retries+1-noticeTries
	return true
}

// dropIf gives up the packets that match.
func (p *protocol) dropIf(f *flow, spent func(*held) bool) {
	if slices.ContainsFunc(f.held, spent) {
		p.routeOf(f)
		f.held = slices.DeleteFunc(f.held, func(h *held) bool {
			if !spent(h) || p.giveUp(f, h) {
				return false
			}
			p.release(h)
			return true
		})
	}
}

func (p *protocol) expireCustody(f *flow) {
	if f.sink != nil {
		return
	}
	p.dropIf(f, func(h *held) bool { return p.now.Sub(h.arrived) > maxCustody })
	if f.queued() > 0 && (p.now.Sub(f.used) > maxCustody || !p.routeOf(f).exists()) {
		p.env.Node.Dropped(forwarder.DropNoRoute, f.queued())
		f.status.Dropped += uint64(f.queued())
		f.origin.queue.Clear()
		f.origin.dropped = f.origin.queue.Dropped()
	}
}
