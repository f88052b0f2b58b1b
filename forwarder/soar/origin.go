package soar

import (
	"time"

	"github.com/soarmesh/soarmesh/forwarder"
	"github.com/soarmesh/soarmesh/internal/ip"
	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/ratecontrol"
)

const (
	windowHorizon   = 200 * time.Millisecond
	windowIncrement = 16
	windowLimit     = 192
	// TCP needs a standing queue of about its time in the mesh. Sparse traffic passes it.
	queueTarget = 150 * time.Millisecond
	// A source starts a turn only with this many packets to send, or all that it has.
	leastBurst = 4
	// A source whose ledger is full waits this long before it abandons the oldest packet.
	baseStall = time.Second

	// A flow is prompt while it takes less than one part in promptShare of the
	// channel, beyond a burst of promptBurst. TCP is prompt only at a typist's pace,
	// because its ACKs are cheaper in batches.
	promptShare  = 12
	promptBurst  = 300 * time.Millisecond
	promptMemory = time.Second
	tcpPace      = 100 * time.Millisecond
)

// lane is the traffic that shares a flow. Order is kept within a lane, so a call or
// a ping never waits for a TCP segment.
type lane struct {
	to        mesh.NodeID
	transport ip.Protocol
}

// origin is a flow's state at its source.
type origin struct {
	lane    lane
	queue   *ratecontrol.FairQueue
	window  ratecontrol.Window
	next    seq
	dropped uint64
	// busyUntil runs ahead of the present by the flow's recent load.
	busyUntil mesh.Time
	baseMoved mesh.Time
	yield     yield
}

func (f *flow) queued() int {
	if f.origin == nil {
		return 0
	}
	return f.origin.queue.Len()
}

// Send implements forwarder.Protocol.
func (p *protocol) Send(now mesh.Time, to mesh.NodeID, packet *ratecontrol.Packet) {
	l := lane{to: to}
	if t := ip.Protocol(packet.Transport); !p.paper && (t == ip.TCP || t == ip.UDP) {
		l.transport = t
	}
	f, cause := p.flowFor(l)
	if f == nil {
		p.env.Pool.Free(packet)
		p.env.Node.Dropped(cause, 1)
		return
	}
	o := f.origin
	load := promptShare * f.route.plan.Rate.Cost(typicalHeader+len(packet.Data))
	if l.transport == ip.TCP {
		load = max(load, tcpPace)
	}
	o.busyUntil = min(max(o.busyUntil, now).Add(load), now.Add(promptMemory))
	p.setPrompt(f, !p.paper && o.busyUntil.Sub(now) <= promptBurst)
	o.queue.Push(now, packet)
	p.countQueueDrops(f)
	p.wake(f)
}

func (p *protocol) countQueueDrops(f *flow) {
	if n := f.origin.queue.Dropped() - f.origin.dropped; n > 0 {
		f.origin.dropped += n
		f.status.Dropped += n
		p.env.Node.Dropped(forwarder.DropQueue, int(n))
	}
}

// flowFor returns the lane's flow, with a route.
func (p *protocol) flowFor(l lane) (*flow, forwarder.Drop) {
	g := p.env.Links.Graph()
	to, ok := g.Index(l.to)
	if !ok {
		return nil, forwarder.DropNoRoute
	}
	boot := forwarder.TagBoot(g.Node(to).Boot)
	f := p.byLane[l]
	if f == nil || f.boot != boot || p.now.Sub(f.used) > flowRenewal || f.origin.next > maxSeq-ledgerSize-ratecontrol.QueueLimit {
		if f = p.renew(l, f, boot); f == nil {
			return nil, forwarder.DropFull
		}
	}
	if chosen := p.chosenSelector(); f.selector != chosen {
		f.selector, f.route = chosen, nil
	}
	if !p.routeOf(f).exists() {
		return nil, forwarder.DropNoRoute
	}
	return f, 0
}

// renew starts a flow, which takes over the queue of the lane's last one.
func (p *protocol) renew(l lane, last *flow, boot forwarder.BootTag) *flow {
	id := flowID(p.env.Rand.Uint32())
	for p.byID[id] != nil {
		id++
	}
	f := p.addFlow(id, p.env.ID, l.to)
	if f == nil {
		return nil
	}
	o := &origin{lane: l, queue: ratecontrol.NewFairQueue(p.env.Pool), window: &ratecontrol.IntervalWindow{}}
	if !p.paper {
		o.window = &ratecontrol.FlightWindow{Horizon: windowHorizon, Increment: windowIncrement, Limit: windowLimit}
	}
	o.queue.Target = queueTarget
	if l.transport == ip.TCP {
		// Delivery in order makes ACKs in bursts, and the last of a burst says it all.
		o.queue.Supersedes = ip.Supersedes
	}
	if last != nil {
		o.queue, last.origin.queue = last.origin.queue, o.queue
		o.dropped, last.origin.dropped = last.origin.dropped, 0
	}
	f.origin, f.boot, f.status.Role, p.byLane[l] = o, boot, forwarder.Source, f
	return f
}

// admissible returns how many queued packets rate control lets out now.
func (p *protocol) admissible(f *flow) int {
	if f.queued() == 0 {
		return 0
	}
	o := f.origin
	open := min(o.window.Open(p.now), o.queue.Len())
	if !p.paper && p.now < o.baseMoved.Add(baseStall) {
		open = min(open, ledgerSize-int(o.next-f.ledger.base))
	}
	return max(0, p.paceAllows(f, open))
}

// admit numbers the next queued packet, if it fits in room.
func (p *protocol) admit(f *flow, room int) *held {
	o := f.origin
	packet := o.queue.Pop(p.now, room)
	if p.countQueueDrops(f); packet == nil {
		return nil
	}
	o.window.Sent(p.now)
	p.pace(f)
	o.next++
	return p.hold(f, o.next-1, packet)
}

// makeRoom abandons the oldest packets of a full ledger, as the paper's ACKs do.
func (p *protocol) makeRoom(f *flow, packets int) {
	if end := f.origin.next + seq(packets); end-f.ledger.base > ledgerSize {
		moved := f.origin.baseMoved
		p.finish(f, min(end-ledgerSize, f.origin.next))
		f.origin.baseMoved = moved
	}
}
