// Package singlepath carries a protocol's control messages, and the odd packet, along
// the ETX path. An injecting radio gets no MAC ACKs, so each hop repeats a message
// until the next acknowledges it, and goes round a next hop that stays silent.
//
// A message can arrive twice, out of order, or, if no path is left, not at all.
package singlepath

import (
	"slices"
	"time"

	"github.com/soarmesh/soarmesh/forwarder"
	"github.com/soarmesh/soarmesh/forwarder/internal/hop"
	"github.com/soarmesh/soarmesh/forwarder/internal/selector"
	"github.com/soarmesh/soarmesh/internal/flow"
	"github.com/soarmesh/soarmesh/internal/liveness"
	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/ratecontrol"
	"github.com/soarmesh/soarmesh/wire"
)

const (
	// Packets have a bound of their own, so that they leave room for control.
	maxControl, maxPackets = 128, 384
	maxAcks                = 64
	remembered             = 512
	lifetime               = 4 * time.Second
)

// Stage is how a node comes to see a message.
type Stage uint8

// The stages. Only Overheard is repeated when a hop repeats its message.
const (
	Overheard Stage = iota
	Passing
	Arrived
)

// Handler is shown each message that the node hears. It may change a Passing payload
// in place, and ends that message's journey by returning false or an error. It may Send.
type Handler func(now mesh.Time, stage Stage, payload []byte) (pass bool, err error)

// held is a message that this node answers for.
type held struct {
	header
	payload *ratecontrol.Packet
	next    nextHop
	// due is Never while the message is in the card, as frame.
	due, expires mesh.Time
	frame        hop.Frame
	tries        int
	// sent is the time of the last try, until that is counted as missed.
	sent mesh.Time
}

type ack struct {
	key
	to      mesh.NodeID
	way     hop.Way
	copies  int
	expires mesh.Time
}

// Sender is one protocol's single path at one node. The protocol passes on to it the
// calls of forwarder.Protocol that have the same names.
type Sender struct {
	// Liveness knows which neighbours have fallen silent.
	Liveness liveness.Tracker

	env     *forwarder.Env
	message wire.Type
	handle  Handler
	paths   *hop.Paths

	control, packets []*held
	acks             []ack
	seen             []key
	oldestSeen       int
	// waited is how long frames wait for the channel.
	waited ratecontrol.RTT
	// filled is set once Fill has served the frame being built.
	filled bool
}

// New returns a Sender whose messages have the protocol's type.
func New(env *forwarder.Env, message wire.Type, handle Handler) *Sender {
	s := &Sender{Liveness: liveness.Tracker{Links: env.Links}, env: env, message: message, handle: handle}
	s.paths = hop.NewPaths(env, &s.Liveness, selector.ETX, nil)
	return s
}

// Send copies a control message for another node. It reports false if there is no room.
func (s *Sender) Send(now mesh.Time, to mesh.NodeID, payload []byte) bool {
	return s.SendPacket(now, to, payload, 0)
}

// SendPacket is Send for a payload that ends in a host's packet, from packetAt on.
// Control messages overtake it.
func (s *Sender) SendPacket(now mesh.Time, to mesh.NodeID, payload []byte, packetAt uint8) bool {
	h := s.hold(now, header{key: key{s.env.Rand.Uint32(), maxHops}, to: to, packetAt: packetAt}, payload)
	if h != nil {
		s.enqueue(h)
	}
	return h != nil
}

func (s *Sender) hold(now mesh.Time, l header, payload []byte) *held {
	if l.packetAt == 0 && len(s.control) >= maxControl || l.packetAt > 0 && len(s.packets) >= maxPackets {
		return nil
	}
	buffer := s.env.Pool.Copy(payload)
	if buffer == nil {
		return nil
	}
	return &held{header: l, payload: buffer, due: now, expires: now.Add(lifetime)}
}

func (s *Sender) enqueue(h *held) {
	if h.packetAt == 0 {
		s.control = append(s.control, h)
	} else {
		s.packets = append(s.packets, h)
	}
}

func (s *Sender) remove(done func(*held) bool) {
	free := func(h *held) bool {
		if !done(h) {
			return false
		}
		s.env.Pool.Free(h.payload)
		return true
	}
	s.control, s.packets = slices.DeleteFunc(s.control, free), slices.DeleteFunc(s.packets, free)
}

// Receive handles a message whose first byte is below FirstKind.
func (s *Sender) Receive(now mesh.Time, from *forwarder.Heard, message []byte) error {
	r := wire.NewReader(message)
	if r.Uint8() == kindAck {
		l := parseKey(&r)
		if r.Err() == nil {
			s.remove(func(h *held) bool { return h.key == l })
		}
		return r.Err()
	}
	l, payload, err := parseMessage(&r)
	if err != nil {
		return err
	}
	// To hear a message go on is as good as an ACK.
	s.remove(func(h *held) bool { return h.id == l.id && h.hopsLeft > l.hopsLeft })
	mine := l.route.tags[0] == s.env.ID.Tag()
	if !mine && l.to != s.env.ID {
		_, err := s.handle(now, Overheard, payload)
		return err
	}
	seen := l.key
	if l.to == s.env.ID {
		seen.hopsLeft = maxHops + 1 // It arrives once, from whichever hop.
	}
	if !slices.Contains(s.seen, seen) {
		var taken bool
		if taken, err = s.take(now, l, payload); !taken {
			return forwarder.ErrFull
		}
		s.remember(seen)
	} else if l.packetAt > 0 {
		from.DuplicateBytes += len(payload) - int(l.packetAt)
	}
	s.oweAck(now, from, &l)
	return err
}

func (s *Sender) take(now mesh.Time, l header, payload []byte) (taken bool, err error) {
	if l.to == s.env.ID {
		_, err := s.handle(now, Arrived, payload)
		return true, err
	}
	// A neighbour with a larger MTU can hand over what no frame of this node holds.
	const framing = wire.Overhead + wire.MessageOverhead + Overhead
	if l.hopsLeft == 0 || framing+len(payload) > s.env.MTU+wire.Headroom {
		s.env.Node.Dropped(forwarder.DropNoRoute, min(1, int(l.packetAt)))
		return true, nil
	}
	l.hopsLeft, l.route = l.hopsLeft-1, l.route.rest()
	h := s.hold(now, l, payload)
	if h == nil {
		return false, nil
	}
	if pass, err := s.handle(now, Passing, h.payload.Data); !pass || err != nil {
		s.env.Pool.Free(h.payload)
		return true, err
	}
	if l.packetAt > 0 {
		s.env.Node.Relaying(h.payload.Data[l.packetAt:])
	}
	s.enqueue(h)
	return true, nil
}

func (s *Sender) remember(l key) {
	if len(s.seen) < remembered {
		s.seen = append(s.seen, l)
		return
	}
	s.seen[s.oldestSeen], s.oldestSeen = l, (s.oldestSeen+1)%remembered
}

func (s *Sender) oweAck(now mesh.Time, from *forwarder.Heard, l *header) {
	if len(s.acks) == maxAcks || slices.ContainsFunc(s.acks, func(r ack) bool { return r.key == l.key }) {
		return
	}
	way := hop.WayBack(s.env, from)
	s.acks = append(s.acks, ack{l.key, from.Sender, way, way.Copies(from.Rate.Cost(from.Size), ackSize), now.Add(lifetime)})
}

// Advance drops what has expired.
func (s *Sender) Advance(now mesh.Time) {
	s.Liveness.Refresh(now)
	expired := func(list []*held) bool { return len(list) > 0 && now >= list[0].expires }
	if expired(s.control) || expired(s.packets) {
		s.remove(func(h *held) bool { return now >= h.expires })
	}
	for len(s.acks) > 0 && now >= s.acks[0].expires {
		s.acks = slices.Delete(s.acks, 0, 1)
	}
}

// Deadline returns when a message is next repeated.
func (s *Sender) Deadline(now mesh.Time) mesh.Time {
	deadline := mesh.Never
	for _, list := range s.current() {
		for _, h := range list {
			deadline = flow.Sooner(now, deadline, h.due)
		}
	}
	return deadline
}
