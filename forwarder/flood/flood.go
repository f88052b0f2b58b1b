// Package flood carries link-local multicast and broadcast to every node, under a
// rate limit. It has no ACKs: a node repeats a packet until, by the links'
// deliveries and the transmissions that it has heard, its neighbours have it.
package flood

import (
	"slices"
	"time"

	"github.com/soarmesh/soarmesh/forwarder"
	"github.com/soarmesh/soarmesh/forwarder/internal/hop"
	"github.com/soarmesh/soarmesh/internal/flow"
	"github.com/soarmesh/soarmesh/internal/ip"
	"github.com/soarmesh/soarmesh/linkstate"
	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/ratecontrol"
	"github.com/soarmesh/soarmesh/wire"
)

const (
	name                  = "flood"
	messageType wire.Type = 73
	headerSize            = 15
	// A message of another kind is skipped.
	kindData = 1

	// tolerated is the chance of missing a packet at which a target is left.
	tolerated = 0.011
	maxTries  = 16
	lifetime  = 2 * time.Second
	// maxHeld bounds the packets waiting here, of which one source has at most burst.
	maxHeld = 4 * burst
	// A node waits up to waitFrames frames, and one more for each target, so that
	// another's transmission can spare its own.
	waitFrames = 8
)

// Factory returns the protocol.
func Factory() forwarder.MulticastFactory {
	return forwarder.MulticastFactory{Name: name, Type: messageType, New: func(env *forwarder.Env, _ forwarder.Memberships) forwarder.Multicast {
		return &protocol{Groups: flow.NewGroups(env, nil, flow.Options[*stream]{Protocol: name, New: newStream, Limit: linkstate.MaxNodes}), env: env}
	}}
}

// stream is one source's floods.
type stream struct {
	flow.Flow
	airtime budget
}

func newStream(f flow.Flow) *stream { return &stream{Flow: f} }

// held is a packet that some target may lack.
type held struct {
	key          flow.Key
	stream       *stream
	packet       *ratecontrol.Packet
	targets      []target
	tries        int
	due, expires mesh.Time
}

type protocol struct {
	*flow.Groups[*stream]
	env  *forwarder.Env
	held []*held
	// host limits the host's packets, and channel the airtime of all floods.
	host, channel budget

	targets   []target
	graph     *linkstate.Graph
	targetsAt mesh.Time
}

// SendToGroup implements forwarder.Multicast. The members are every node.
func (p *protocol) SendToGroup(now mesh.Time, _ forwarder.Group, packet *ratecontrol.Packet) {
	defer p.env.Pool.Free(packet)
	switch s := p.Own(now, flow.Lane{}); {
	case s == nil:
		p.env.Node.Dropped(forwarder.DropFull, 1)
	case now < p.host.opens((burst-1)*spacing):
		s.Drop(forwarder.DropQueue, 1)
	default:
		p.host.spend(now, spacing, burst*spacing)
		p.hold(now, s, s.Key(s.Number()), packet.Data, p.newTargets(now, s.Source), now)
	}
}

// Receive implements forwarder.Multicast.
func (p *protocol) Receive(now mesh.Time, from *forwarder.Heard, message []byte) error {
	r := wire.NewReader(message)
	if r.Uint8() != kindData {
		return r.Err()
	}
	key, source := flow.ReadKey(&r), r.ID()
	packet := r.Bytes(r.Len())
	if _, err := ip.Parse(packet); err != nil {
		return wire.ErrMalformed
	}
	s, err := p.Join(now, key.Flow, flow.Ends{Source: source})
	if s == nil {
		return err
	}
	p.charge(now, s, from.Rate, len(packet))
	g := p.env.Links.Graph()
	if p.Arrive(now, s, key.Seq, packet) {
		targets := countFrame(p.newTargets(now, source), g, from.Sender, from.SenderIface, from.Rate)
		p.hold(now, s, key, packet, targets, p.later(now, from.Rate, len(packet), len(targets)))
	} else if i := slices.IndexFunc(p.held, func(h *held) bool { return h.key == key }); i >= 0 {
		p.held[i].targets = countFrame(p.held[i].targets, g, from.Sender, from.SenderIface, from.Rate)
		p.prune(now)
	}
	return nil
}

func (p *protocol) newTargets(now mesh.Time, source mesh.NodeID) []target {
	if g := p.env.Links.Graph(); g != p.graph || now.Sub(p.targetsAt) > time.Second {
		self, _ := g.Index(p.env.ID)
		p.graph, p.targetsAt, p.targets = g, now, targetsOf(g, self, func(id mesh.NodeID) bool {
			heard, ok := p.env.Links.LastHeard(id)
			return ok && now.Sub(heard) < freshFor
		})
	}
	return slices.DeleteFunc(slices.Clone(p.targets), func(t target) bool { return t.id == source })
}

func (p *protocol) hold(now mesh.Time, s *stream, key flow.Key, data []byte, targets []target, due mesh.Time) {
	if len(targets) == 0 {
		return
	}
	var packet *ratecontrol.Packet
	if len(p.held) < maxHeld && s.Status.Queued < burst && len(data) <= p.env.MTU {
		packet = p.env.Pool.Copy(data)
	}
	if packet == nil {
		s.Drop(forwarder.DropQueue, 1)
		return
	}
	s.Status.Queued++
	p.held = append(p.held, &held{key: key, stream: s, packet: packet, targets: targets, due: due, expires: now.Add(lifetime)})
}

func frameCost(rate mesh.Rate, packet int) time.Duration {
	return rate.Cost(wire.Overhead + wire.MessageOverhead + headerSize + packet)
}

func (p *protocol) later(now mesh.Time, rate mesh.Rate, packet, targets int) mesh.Time {
	return now.Add(time.Duration(p.env.Rand.Int64N(int64(waitFrames+targets)*int64(frameCost(rate, packet)) + 1)))
}

func (p *protocol) charge(now mesh.Time, s *stream, rate mesh.Rate, packet int) {
	cost := frameCost(rate, packet)
	p.channel.spend(now, allParts*cost, saved)
	s.airtime.spend(now, sourceParts*cost, saved)
}

func (p *protocol) sendAt(h *held) mesh.Time {
	return max(h.due, p.channel.opens(saved), h.stream.airtime.opens(saved))
}

// Fill implements forwarder.Multicast.
func (p *protocol) Fill(now mesh.Time, b *wire.Builder) {
	for _, h := range p.held {
		if now < p.sendAt(h) || b.Room() < headerSize+len(h.packet.Data) {
			continue
		}
		var rate mesh.Rate
		for _, t := range h.targets {
			if t.iface == b.Iface {
				rate = hop.Slower(rate, t.rate)
			}
		}
		if rate != 0 && (b.Empty() || rate == b.Rate) {
			b.Rate = rate
			p.transmit(now, b, h)
		}
	}
	p.prune(now)
}

func (p *protocol) transmit(now mesh.Time, b *wire.Builder, h *held) {
	s, size := h.stream, len(h.packet.Data)
	if h.tries == 0 && s.Source != p.env.ID {
		p.env.Node.Relaying(h.packet.Data)
	}
	header := wire.AppendID(h.key.Append(append(b.Scratch(), kindData)), s.Source)
	b.Add(messageType, wire.UseHeader, append(header, h.packet.Data...))
	s.Carried(b, h.packet.Data, h.tries > 0)
	h.tries++
	p.charge(now, s, b.Rate, size)
	h.targets = countFrame(h.targets, p.env.Links.Graph(), p.env.ID, b.Iface, b.Rate)
	// Those who heard it pass it on meanwhile, which shows that they did.
	var turnaround time.Duration
	for _, t := range h.targets {
		if t.iface == b.Iface {
			turnaround = max(turnaround, hop.Turnaround(p.env, t.iface, t.id))
		}
	}
	h.due = p.later(now.Add(turnaround+waitFrames*frameCost(b.Rate, size)), b.Rate, size, len(h.targets))
}

func (p *protocol) prune(now mesh.Time) {
	p.held = slices.DeleteFunc(p.held, func(h *held) bool {
		if len(h.targets) > 0 && h.tries < maxTries && now < h.expires {
			return false
		}
		if len(h.targets) > 0 && h.tries == 0 {
			h.stream.Drop(forwarder.DropQueue, 1)
		}
		h.stream.Status.Queued--
		p.env.Pool.Free(h.packet)
		return true
	})
}

// Piggyback implements forwarder.Multicast.
func (*protocol) Piggyback(mesh.Time, *wire.Builder) {}

// Sent implements forwarder.Multicast.
func (*protocol) Sent(mesh.Time, forwarder.SentFrame) {}

// Advance implements forwarder.Multicast.
func (p *protocol) Advance(now mesh.Time) {
	p.prune(now)
	p.Groups.Advance(now)
}

// Deadline implements forwarder.Multicast.
func (p *protocol) Deadline(now mesh.Time) mesh.Time {
	deadline := mesh.Never
	for _, h := range p.held {
		deadline = flow.Sooner(now, deadline, p.sendAt(h))
	}
	return deadline
}
