// Package exor is batch ExOR, from Biswas and Morris, "ExOR: Opportunistic Multi-Hop
// Routing for Wireless Networks". Forwarders take turns, the nearest to the
// destination first, and each sends only the packets that no nearer one is known to have.
package exor

import (
	"slices"
	"time"

	"github.com/soarmesh/soarmesh/forwarder"
	"github.com/soarmesh/soarmesh/forwarder/internal/batch"
	"github.com/soarmesh/soarmesh/forwarder/internal/credit"
	"github.com/soarmesh/soarmesh/forwarder/internal/hop"
	"github.com/soarmesh/soarmesh/forwarder/internal/singlepath"
	"github.com/soarmesh/soarmesh/linkstate"
	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/ratecontrol"
	"github.com/soarmesh/soarmesh/wire"
)

const (
	messageType wire.Type = 68

	batchSize = 64
	window    = 2
	minSaving = 0.03
	// A link is used only if maps cross back this often.
	minMapDelivery = 0.08

	// maxParts bounds the batches that a node takes part in, and maxHeld the packets
	// that it holds for others.
	maxParts   = 256
	maxHeld    = 1024
	partExpiry = 5 * time.Second
)

// Factory returns the protocol "exor".
func Factory() forwarder.Factory { return Variant("exor", messageType, batchSize) }

// Variant returns ExOR with batches of up to size packets, from 1 to 128, for
// experiments. It needs a name and a message type of its own.
func Variant(name string, t wire.Type, size int) forwarder.Factory {
	options := batch.Options{
		Name: name, Type: t, Size: min(max(size, 1), batch.MaxSize), Window: window, Overhead: overhead,
		Plans: credit.Options{MaxForwarders: maxForwarders, MinSaving: minSaving, Usable: usable},
	}
	return forwarder.Factory{Name: name, Type: t, New: func(env *forwarder.Env) forwarder.Protocol {
		p := &protocol{env: env, message: t}
		p.Core = batch.NewCore(env, options, p)
		return p
	}}
}

func usable(g *linkstate.Graph, l linkstate.Link) bool {
	return l.Delivery >= hop.MinDelivery && g.BestDelivery(l.To, l.From) >= minMapDelivery
}

type protocol struct {
	*batch.Core
	env     *forwarder.Env
	message wire.Type
	parts   []*part
	held    int
}

// part is this node's part in one batch.
type part struct {
	batch.Ref
	// batch is set at the source, and owns the packets there.
	batch   *batch.Batch
	size    int
	list    list
	place   place
	holders [batch.MaxSize]place
	// packets is nil at the destination, whose packets are the resequencer's.
	packets []*ratecontrol.Packet
	sent    batch.Set
	way     hop.Way
	heard   mesh.Time
	// closed is set once the batch is over, or left to the single path. The part
	// lingers, to tell that to those who go on sending.
	closed bool
	schedule
}

// owns reports whether it falls to this node to send a packet.
func (x *part) owns(index int) bool {
	return x.holders[index] == x.place && x.packets != nil && x.packets[index] != nil
}

// fragment counts the packets from an index on that it falls to this node to send.
func (x *part) fragment(from int) (n int) {
	for i := from; i < x.size; i++ {
		if x.owns(i) {
			n++
		}
	}
	return n
}

// close marks every packet as the destination's, which stops whoever hears the map.
func (x *part) close() {
	x.closed = true
	clear(x.holders[:])
}

func (p *protocol) freePackets(x *part) {
	for _, packet := range x.packets {
		if packet != nil {
			p.env.Pool.Free(packet)
			p.held--
		}
	}
	x.packets = nil
}

// flush forgets the batches in which this node has nothing left to do.
func (p *protocol) flush(now mesh.Time) {
	p.parts = slices.DeleteFunc(p.parts, func(x *part) bool {
		if x.batch != nil {
			return x.Over() || x.batch.Single
		}
		expired := now.Sub(x.heard) > partExpiry
		if !expired && !x.Over() {
			return false
		}
		p.freePackets(x)
		x.close()
		return expired || !x.owesMaps()
	})
}

// Advance implements forwarder.Protocol.
func (p *protocol) Advance(now mesh.Time) {
	p.Core.Advance(now)
	p.flush(now)
}

// Deadline implements forwarder.Protocol.
func (p *protocol) Deadline(now mesh.Time) mesh.Time {
	deadline := p.Core.Deadline(now)
	for _, x := range p.parts {
		if x.turn > now && x.pending() {
			deadline = min(deadline, x.turn)
		}
	}
	return deadline
}

// Begin implements batch.Carrier.
func (p *protocol) Begin(now mesh.Time, b *batch.Batch) bool {
	source := b.Plan.Senders[0]
	x := &part{
		Ref: b.Ref, batch: b, size: len(b.Packets), packets: b.Packets,
		way: hop.Way{Iface: source.Iface, Rate: source.Rate}, schedule: schedule{turn: now},
	}
	for _, s := range slices.Backward(b.Plan.Senders[1:]) {
		x.list.Add(s.ID.Tag())
	}
	x.place = x.list.source()
	for i := range x.size {
		x.holders[i] = x.place
	}
	p.parts = append(p.parts, x)
	return true
}

// Retry implements batch.Carrier. Forwarders repeat packets by themselves, so an
// overdue batch that the source no longer hears advance has lost one of them.
func (p *protocol) Retry(now mesh.Time, b *batch.Batch) bool {
	x := batch.PartOf(p.parts, b.Ref)
	return x != nil && x.advanced != 0 && now.Sub(x.advanced) < b.Flow.Status.RTO/2
}

// Noted implements batch.Carrier. A request to finish stops the schedule, and each
// node that it passes supplies the packets that it has: they are part of the way already.
func (p *protocol) Noted(now mesh.Time, r batch.Ref, n *batch.Note, stage singlepath.Stage) bool {
	x := batch.PartOf(p.parts, r)
	if x == nil || n.Kind != batch.Finish || n.Size != x.size {
		return true
	}
	if x.close(); stage != singlepath.Passing {
		return true
	}
	for i, packet := range x.packets {
		if packet != nil && !n.Have.Has(i) && p.SendSingle(now, r, x.size, i, packet.Data) {
			n.Have.Add(i)
			r.Flow.Status.Retransmitted++
		}
	}
	// If these are lost, the next request must reach the source's own copies.
	p.freePackets(x)
	return true
}
