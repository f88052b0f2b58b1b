package batch

import (
	"time"

	"github.com/soarmesh/soarmesh/forwarder"
	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/ratecontrol"
	"github.com/soarmesh/soarmesh/wire"
)

const (
	// maxHeld bounds the packets that wait behind gaps, in all flows together.
	maxHeld = 1024
	// A source tells when it gives up a batch, but only in its next message. With no
	// message for this long, what waits behind the gap is delivered.
	gapHold = minLifetime
	// Frames of a batch go on arriving for a while after its ACK has left.
	ackAgain = 500 * time.Millisecond
)

// arrivals is what a destination has of one batch. Its size is zero until it is known.
type arrivals struct {
	size, next int
	have       Set
	held       []*ratecontrol.Packet
}

// sink is a flow's resequencer. It hands packets over by batch and by index, once each.
type sink struct {
	batches [Span]arrivals
	acked   mesh.Time
}

func (s *sink) at(n Number) *arrivals { return &s.batches[n%Span] }

// Have returns the packets that have reached the destination, for a batch that is
// not Over there.
func (r Ref) Have() *Set { return &r.Flow.sink.at(r.Number).have }

// Arrive takes a packet at the destination of a batch that is not Over, and reports
// whether it was new. The last one sends the ACK.
func (c *Core) Arrive(now mesh.Time, r Ref, size, index int, packet []byte) (fresh bool, err error) {
	f, a := r.Flow, r.Flow.sink.at(r.Number)
	switch {
	case a.size != 0 && a.size != size:
		return false, wire.ErrMalformed
	case a.have.Has(index):
		return false, nil
	case r.Number == f.base && index == a.next:
		Deliver(now, c.env.Node, packet)
		a.next++
	default:
		if c.held >= maxHeld {
			return false, forwarder.ErrFull
		}
		if a.held == nil {
			a.held = make([]*ratecontrol.Packet, MaxSize)
		}
		if a.held[index] = c.env.Pool.Copy(packet); a.held[index] == nil {
			return false, forwarder.ErrFull
		}
		c.held++
	}
	a.size = size
	a.have.Add(index)
	f.Status.Received += uint64(count(packet))
	complete := a.have.Len() == size
	if complete {
		f.over |= 1 << r.Number.Since(f.base)
	}
	if c.release(now, f); complete {
		c.ack(now, r)
	}
	return true, nil
}

// release hands over what no gap holds back.
func (c *Core) release(now mesh.Time, f *Flow) {
	for {
		a, over := f.sink.at(f.base), f.over&1 != 0
		for ; a.next < a.size && (over || a.have.Has(a.next)); a.next++ {
			if !a.have.Has(a.next) {
				f.Status.Dropped++
				continue
			}
			Deliver(now, c.env.Node, a.held[a.next].Data)
			c.env.Pool.Free(a.held[a.next])
			a.held[a.next] = nil
			c.held--
		}
		if !over {
			return
		}
		*a = arrivals{held: a.held}
		f.base, f.over = f.base+1, f.over>>1
	}
}

// skipTo gives up the gaps in the batches before base.
func (c *Core) skipTo(now mesh.Time, f *Flow, base Number) {
	for base.Since(f.base) > 0 {
		f.over |= 1
		c.release(now, f)
	}
}

func (c *Core) skipStalled(now mesh.Time, f *Flow) {
	if now.Sub(f.used) < gapHold {
		return
	}
	// A later batch that is whole shows that the path works, or did.
	for f.over != 0 {
		c.skipTo(now, f, f.base+1)
	}
	for n := f.base + Span - 1; now.Sub(f.used) > maxLifetime && n.Since(f.base) >= 0; n-- {
		if f.sink.at(n).size > 0 {
			c.skipTo(now, f, n+1)
		}
	}
}

func (c *Core) ack(now mesh.Time, r Ref) {
	r.Flow.sink.acked = now
	c.Tell(now, r, Note{Kind: Ack})
}

// Late counts a packet of a batch that is Over. A destination that goes on hearing
// such packets repeats its ACK.
func (c *Core) Late(now mesh.Time, r Ref, from *forwarder.Heard, size int) {
	r.Flow.Status.Duplicates++
	from.DuplicateBytes += size
	if s := r.Flow.sink; s != nil && now.Sub(s.acked) > ackAgain {
		c.ack(now, r)
	}
}

// AskToFinish asks the source for the rest of a batch by the single path.
func (c *Core) AskToFinish(now mesh.Time, r Ref, size int) {
	c.Tell(now, r, Note{Kind: Finish, Size: size, Have: *r.Have()})
}

// answer takes a poll or a single packet at the destination.
func (c *Core) answer(now mesh.Time, n *Note) error {
	r, err := c.Join(now, n.Header)
	switch {
	case r.Flow == nil:
	case r.Over():
		if n.Kind == single {
			r.Flow.Status.Duplicates++
		}
		if n.Kind == poll || n.Size <= tinyBatch {
			c.ack(now, r)
		}
	case n.Kind == poll:
		c.AskToFinish(now, r, n.Size)
	default:
		var fresh bool
		if fresh, err = c.Arrive(now, r, n.Size, n.Count, n.packet); !fresh && err == nil {
			r.Flow.Status.Duplicates++
		}
	}
	return err
}
