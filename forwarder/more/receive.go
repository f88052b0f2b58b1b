package more

import (
	"errors"
	"time"

	"github.com/soarmesh/soarmesh/coding"
	"github.com/soarmesh/soarmesh/forwarder"
	"github.com/soarmesh/soarmesh/forwarder/internal/batch"
	"github.com/soarmesh/soarmesh/forwarder/internal/coded"
	"github.com/soarmesh/soarmesh/forwarder/internal/singlepath"
	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/wire"
)

// A destination that hears nothing new reports its rank this often.
const maxReports = 4

// Receive implements forwarder.Protocol.
func (p *protocol) Receive(now mesh.Time, from *forwarder.Heard, message []byte) error {
	r := wire.NewReader(message)
	if kind := r.Uint8(); kind < singlepath.FirstKind {
		return p.SinglePath.Receive(now, from, message)
	} else if kind != kindData {
		return nil
	}
	h, err := batch.ParseHeader(&r)
	if err != nil {
		return err
	}
	var m coded.Message
	if err := m.Parse(&r); err != nil {
		return err
	}
	if m.List.Has(h.Source.Tag()) || m.List.Has(h.Destination.Tag()) {
		return wire.ErrMalformed
	}
	if self := p.env.ID; self != h.Source && self != h.Destination && !m.List.Has(self.Tag()) {
		return nil
	}
	ref, err := p.Join(now, h)
	if ref.Flow == nil {
		return err
	}
	return p.receiveData(now, from, ref, &m)
}

func (p *protocol) receiveData(now mesh.Time, from *forwarder.Heard, r batch.Ref, m *coded.Message) error {
	status := &r.Flow.Status
	direction := m.Direction(status.Source, from.Sender, p.env.ID)
	if status.Role == forwarder.Destination {
		direction = coded.Upstream
	}
	if r.Over() {
		if direction == coded.Upstream {
			p.Late(now, r, from, m.Payload)
		}
		return nil
	}
	x := batch.PartOf(p.parts, r)
	if x == nil {
		if status.Role == forwarder.Source {
			return nil
		}
		if x = p.addPart(now, r, m.Size); x == nil {
			return forwarder.ErrFull
		}
	}
	innovative, err := x.Store.Add(m)
	if err != nil {
		return err
	}
	if x.heard = now; !innovative && direction == coded.Upstream {
		r.Flow.Duplicate(from, m.Payload)
	}
	if status.Role == forwarder.Destination {
		return p.decode(now, from, x, m)
	}
	if innovative {
		status.Received++
	}
	switch {
	case direction == coded.Upstream:
		if x.List != m.List || x.way.Delivery == 0 {
			x.way = p.Planner.Way(status.Destination, m.List.Tags()[m.List.Position(p.env.ID.Tag())+1:])
		}
		if x.way.Delivery > 0 {
			x.Earn(now, from, m, x.way.Iface == from.Iface)
		}
	case direction == coded.Downstream && m.Full:
		x.Stop()
		x.settle()
	}
	return nil
}

func (p *protocol) addPart(now mesh.Time, r batch.Ref, size int) *part {
	p.flush(now)
	limit := maxParts
	if r.Flow.Status.Role == forwarder.Relay {
		limit /= 2
	}
	if len(p.parts) >= limit {
		return nil
	}
	store := p.stores.Receiver(r.Flow.Status.Role, coding.Batch{ID: codingID(r.Header()), Size: size})
	if store == nil {
		return nil
	}
	x := &part{Ref: r, Relay: coded.Relay{Store: store}, heard: now, reportAt: mesh.Never}
	p.parts = append(p.parts, x)
	return x
}

// decode hands on the packets that the latest mixture has determined.
func (p *protocol) decode(now mesh.Time, from *forwarder.Heard, x *part, m *coded.Message) error {
	for ; !x.corrupt && !x.Over() && x.decoded < m.Size; x.decoded++ {
		packet, err := x.Store.Packet(x.decoded)
		if errors.Is(err, coding.ErrPending) {
			x.reports = 0
			x.reportAt = now.Add(time.Duration(m.Remaining)*from.Rate.Cost(from.Size) + p.reportDelay(x))
			break
		}
		if err != nil {
			// Every relay may have mixed the bad packet in, so coding cannot mend it.
			x.corrupt, x.reportAt = true, mesh.Never
			p.AskToFinish(now, x.Ref, m.Size)
			return wire.ErrCorrupt
		}
		if _, err := p.Arrive(now, x.Ref, m.Size, x.decoded, packet); err != nil {
			return err
		}
	}
	return nil
}

// reportDelay is how long the missing packets may yet take. The more are missing, the
// likelier it is that they are with a forwarder that the destination cannot hear.
func (p *protocol) reportDelay(x *part) time.Duration {
	each, _ := p.SinglePath.Cost(x.Flow.Source, p.env.MTU)
	missing := x.Store.Size() - x.Store.Rank()
	return p.SinglePath.Turnaround(x.Flow.Source) + each*time.Duration(missing+1)/2<<x.reports
}

func (p *protocol) report(now mesh.Time, x *part) {
	if x.reportAt = mesh.Never; x.Store.Full() {
		return
	}
	p.Tell(now, x.Ref, batch.Note{Kind: batch.Progress, Size: x.Store.Size(), Count: x.Store.Rank()})
	if x.reports++; x.reports < maxReports {
		x.reportAt = now.Add(2 * p.reportDelay(x))
	}
}
