package prior

import (
	"slices"
	"time"

	"github.com/soarmesh/soarmesh/forwarder"
	"github.com/soarmesh/soarmesh/forwarder/internal/hop"
	"github.com/soarmesh/soarmesh/forwarder/internal/perpacket"
	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/wire"
)

const (
	// The flooded area starts at firstRing hops, and doubles with each try.
	firstRing = 4
	// A node passes a request on at a random time within so many short frames.
	floodSpread = 16
	maxFloods   = 128
	floodMemory = 2 * time.Second
)

// flood is a request that this node has heard or begun.
type flood struct {
	request
	due mesh.Time
	// unsent holds the interfaces that have yet to pass it on.
	unsent ifaces
}

func (p *protocol) floodStep(iface mesh.Iface) time.Duration {
	rate := p.env.Links.ControlRate(iface)
	step := rate.Cost(wire.Overhead + requestSize)
	if rate != mesh.Wired { // There nothing collides, and the delay may be long.
		step += hop.Turnaround(p.env, iface, 0)
	}
	return floodSpread * step
}

// ask floods a request, and returns how long its reply may take.
func (p *protocol) ask(now mesh.Time, destination mesh.NodeID, ring uint8) time.Duration {
	if len(p.floods) < maxFloods {
		p.floods = append(p.floods, flood{request{p.env.Rand.Uint32(), p.env.ID, destination, ring, 0}, now, p.allIfaces()})
	}
	return 2*time.Duration(ring)*p.floodStep(0) + hop.Turnaround(p.env, 0, 0)
}

func (p *protocol) receiveRequest(now mesh.Time, from *forwarder.Heard, q *request) error {
	if q.source == p.env.ID {
		return nil
	}
	link, via := p.hopsTo(from.Sender), neighbor{from.Sender, from.Iface}
	toSource := q.toSource.plus(link)
	i := slices.IndexFunc(p.floods, func(f flood) bool { return f.number == q.number && f.source == q.source })
	first := i < 0
	if !first && toSource >= p.floods[i].toSource {
		return nil
	}
	if first && len(p.floods) == maxFloods {
		return forwarder.ErrFull
	}
	e := p.distances.learn(now, q.source, toSource, via)
	if e == nil {
		return forwarder.ErrFull
	}
	e.restart(now, toSource, via)
	// A copy that came by a weak link waits for one that comes by good ones.
	step := p.floodStep(from.Iface)
	due := now.Add(time.Duration(link-oneHop)*step/time.Duration(2*oneHop) + time.Duration(p.env.Rand.Int64N(int64(step))))
	if !first {
		p.floods[i].toSource, p.floods[i].due = toSource, min(p.floods[i].due, due)
		return nil
	}
	passed := flood{request{q.number, q.source, q.destination, q.hopsLeft - 1, toSource}, due, 0}
	if q.destination == p.env.ID {
		p.oweReply(now, q.source, due)
	} else if passed.hopsLeft > 0 {
		passed.unsent = p.allIfaces()
	}
	p.floods = append(p.floods, passed)
	return nil
}

func (p *protocol) addRequests(now mesh.Time, b *wire.Builder) {
	for i := range p.floods {
		if f := &p.floods[i]; f.unsent&(1<<b.Iface) != 0 && f.due <= now && b.Room() >= requestSize && b.Receiver == mesh.Broadcast {
			f.unsent &^= 1 << b.Iface
			b.Rate = p.env.Links.ControlRate(b.Iface)
			b.Add(p.messageType, wire.UseLinkState, f.append(b.Scratch()))
		}
	}
}

func (p *protocol) expireFloods(now mesh.Time) {
	p.floods = slices.DeleteFunc(p.floods, func(f flood) bool { return now.Sub(f.due) > floodMemory })
}

func nextRing(ring uint8) uint8 { return min(max(firstRing, 2*ring), perpacket.MaxHops) }
