package batch

import (
	"time"

	"github.com/soarmesh/soarmesh/forwarder"
	"github.com/soarmesh/soarmesh/internal/flow"
	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/wire"
)

const (
	// A source tells when it gives up a batch, but only in its next message. With no
	// message for this long, what waits behind the gap is delivered.
	gapHold = minLifetime
	// Frames of a batch go on arriving for a while after its ACK has left.
	ackAgain = 500 * time.Millisecond
)

// arrivals is what a destination has of one batch. Its size is zero until it is known.
type arrivals struct {
	size int
	have Set
}

// sink is a flow's state at its destination.
type sink struct {
	batches [Span]arrivals
	acked   mesh.Time
}

func (s *sink) at(n Number) *arrivals { return &s.batches[n%Span] }

// seq orders packets by batch and by index. It wraps when the batch's number does.
func (n Number) seq(index int) flow.Seq { return flow.Seq(n)<<16 | flow.Seq(index) }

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
	case !f.Resequence(now, r.Number.seq(index), packet):
		return false, forwarder.ErrFull
	}
	a.size = size
	a.have.Add(index)
	f.Status.Received += uint64(f.Count(packet))
	if a.have.Len() == size {
		f.over |= 1 << r.Number.Since(f.base)
		f.skipTo(now, f.base)
		c.ack(now, r)
	}
	if f.over != 0 {
		c.flows.Wake(now, f)
	}
	return true, nil
}

// skipTo gives up the gaps in the batches before base, and moves past those that are over.
func (f *Flow) skipTo(now mesh.Time, base Number) {
	for base.Since(f.base) > 0 || f.over&1 != 0 {
		a := f.sink.at(f.base)
		f.Status.Dropped += uint64(a.size - a.have.Len())
		*a, f.base, f.over = arrivals{}, f.base+1, f.over>>1
		f.SkipTo(now, f.base.seq(0))
	}
}

// sweep ends a destination's wait once a later batch that is whole shows that the path
// works, or did.
func sweep(now mesh.Time, f *Flow) (busy bool) {
	if f.sink == nil {
		return len(f.origin.open) > 0
	}
	for f.over != 0 && now.Sub(f.Used) >= gapHold {
		f.skipTo(now, f.base+1)
	}
	return f.over != 0
}

func (c *Core) ack(now mesh.Time, r Ref) {
	r.Flow.sink.acked = now
	c.Tell(now, r, Note{Kind: Ack})
}

// Late counts a packet of a batch that is Over. A destination that goes on hearing
// such packets repeats its ACK.
func (c *Core) Late(now mesh.Time, r Ref, from *forwarder.Heard, packet []byte) {
	r.Flow.Duplicate(from, packet)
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
