// Package courier carries a protocol's control messages, and the odd packet, along
// the ETX path. An injecting radio gets no MAC ACKs, so each hop repeats a parcel
// until the next sends a receipt, and goes round a next hop that stays silent.
//
// A parcel can arrive twice, out of order, or, if no path is left, not at all.
package courier

import (
	"slices"
	"time"

	"github.com/soarmesh/soarmesh/forwarder"
	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/ratecontrol"
	"github.com/soarmesh/soarmesh/wire"
)

const (
	// Packets have a bound of their own, so that they leave room for control.
	maxControl, maxPackets = 128, 384
	maxReceipts            = 64
	remembered             = 512
	lifetime               = 4 * time.Second
)

// Stage is how a node comes to see a parcel.
type Stage uint8

// The stages. Only Overheard is repeated when a hop repeats its parcel.
const (
	Overheard Stage = iota
	Passing
	Arrived
)

// Handler is shown each parcel that the node hears. It may change a Passing payload
// in place, and ends that parcel's journey by returning false or an error. It may Send.
type Handler func(now mesh.Time, stage Stage, payload []byte) (pass bool, err error)

type parcel struct {
	label
	payload *ratecontrol.Packet
	hop     hop
	// due is Never while the parcel is in the card, as frame.
	due, expires mesh.Time
	frame        wire.Counter
	tries        int
	// misses counts the tries since the next hop was last known to be alive.
	misses      int
	missesSince mesh.Time
}

type receipt struct {
	leg
	way     Way
	copies  int
	expires mesh.Time
}

// Courier is one protocol's courier at one node. The protocol passes on to it the
// calls of forwarder.Protocol that have the same names.
type Courier struct {
	// Suspects holds the neighbours that have fallen silent.
	Suspects *Suspects

	env     *forwarder.Env
	message wire.Type
	handle  Handler
	paths   *Tables

	control, packets []*parcel
	receipts         []receipt
	seen             []leg
	oldestSeen       int
	// waited is how long frames wait for the channel.
	waited ratecontrol.RTT
	// filled is set once Fill has served the frame being built.
	filled bool
}

// New returns a courier whose messages have the protocol's type.
func New(env *forwarder.Env, message wire.Type, handle Handler) *Courier {
	suspects := &Suspects{env: env}
	return &Courier{
		Suspects: suspects, env: env, message: message, handle: handle,
		paths: NewTables(suspects, "etx", nil),
	}
}

// Send copies a control message for another node. It reports false if there is no room.
func (c *Courier) Send(now mesh.Time, to mesh.NodeID, payload []byte) bool {
	return c.SendPacket(now, to, payload, 0)
}

// SendPacket is Send for a payload that ends in a host's packet, from packetAt on.
// Control messages overtake it.
func (c *Courier) SendPacket(now mesh.Time, to mesh.NodeID, payload []byte, packetAt uint8) bool {
	p := c.copyParcel(now, label{leg: leg{c.env.Rand.Uint32(), maxHops}, to: to, packetAt: packetAt}, payload)
	if p != nil {
		c.enqueue(p)
	}
	return p != nil
}

func (c *Courier) copyParcel(now mesh.Time, l label, payload []byte) *parcel {
	if l.packetAt == 0 && len(c.control) >= maxControl || l.packetAt > 0 && len(c.packets) >= maxPackets {
		return nil
	}
	held := c.env.Pool.Copy(payload)
	if held == nil {
		return nil
	}
	return &parcel{label: l, payload: held, due: now, expires: now.Add(lifetime)}
}

func (c *Courier) enqueue(p *parcel) {
	if p.packetAt == 0 {
		c.control = append(c.control, p)
	} else {
		c.packets = append(c.packets, p)
	}
}

func (c *Courier) remove(done func(*parcel) bool) {
	free := func(p *parcel) bool {
		if !done(p) {
			return false
		}
		c.env.Pool.Free(p.payload)
		return true
	}
	c.control, c.packets = slices.DeleteFunc(c.control, free), slices.DeleteFunc(c.packets, free)
}

// Receive handles a message whose first byte is below FirstKind.
func (c *Courier) Receive(now mesh.Time, from *forwarder.Heard, message []byte) error {
	r := wire.NewReader(message)
	if r.Uint8() == kindReceipt {
		l := parseLeg(&r)
		if r.Err() == nil {
			c.remove(func(p *parcel) bool { return p.leg == l })
		}
		return r.Err()
	}
	l, payload, err := parseParcel(&r)
	if err != nil {
		return err
	}
	// To hear a parcel go on is as good as a receipt.
	c.remove(func(p *parcel) bool { return p.id == l.id && p.hopsLeft > l.hopsLeft })
	mine := l.route.tags[0] == c.env.ID.Tag()
	if !mine && l.to != c.env.ID {
		_, err := c.handle(now, Overheard, payload)
		return err
	}
	seen := l.leg
	if l.to == c.env.ID {
		seen.hopsLeft = maxHops + 1 // It arrives once, from whichever hop.
	}
	if !slices.Contains(c.seen, seen) {
		var taken bool
		if taken, err = c.take(now, l, payload); !taken {
			return forwarder.ErrFull
		}
		c.remember(seen)
	} else if l.packetAt > 0 {
		from.DuplicateBytes += len(payload) - int(l.packetAt)
	}
	c.oweReceipt(now, from, &l)
	return err
}

func (c *Courier) take(now mesh.Time, l label, payload []byte) (taken bool, err error) {
	if l.to == c.env.ID {
		_, err := c.handle(now, Arrived, payload)
		return true, err
	}
	// A neighbour with a larger MTU can hand over what no frame of this node holds.
	const framing = wire.Overhead + wire.MessageOverhead + Overhead
	if l.hopsLeft == 0 || framing+len(payload) > c.env.MTU+wire.Headroom {
		c.env.Node.Dropped(forwarder.DropNoRoute, min(1, int(l.packetAt)))
		return true, nil
	}
	l.hopsLeft, l.route = l.hopsLeft-1, l.route.rest()
	p := c.copyParcel(now, l, payload)
	if p == nil {
		return false, nil
	}
	if pass, err := c.handle(now, Passing, p.payload.Data); !pass || err != nil {
		c.env.Pool.Free(p.payload)
		return true, err
	}
	if l.packetAt > 0 {
		c.env.Node.Relaying(p.payload.Data[l.packetAt:])
	}
	c.enqueue(p)
	return true, nil
}

func (c *Courier) remember(l leg) {
	if len(c.seen) < remembered {
		c.seen = append(c.seen, l)
		return
	}
	c.seen[c.oldestSeen], c.oldestSeen = l, (c.oldestSeen+1)%remembered
}

func (c *Courier) oweReceipt(now mesh.Time, from *forwarder.Heard, l *label) {
	if len(c.receipts) == maxReceipts || slices.ContainsFunc(c.receipts, func(r receipt) bool { return r.leg == l.leg }) {
		return
	}
	way := WayBack(c.env, from)
	c.receipts = append(c.receipts, receipt{l.leg, way, way.Copies(from.Rate.Cost(from.Size), receiptSize), now.Add(lifetime)})
}

// Advance drops what has expired.
func (c *Courier) Advance(now mesh.Time) {
	c.Suspects.pardon(now)
	expired := func(list []*parcel) bool { return len(list) > 0 && now >= list[0].expires }
	if expired(c.control) || expired(c.packets) {
		c.remove(func(p *parcel) bool { return now >= p.expires })
	}
	for len(c.receipts) > 0 && now >= c.receipts[0].expires {
		c.receipts = slices.Delete(c.receipts, 0, 1)
	}
}

// Deadline returns when a parcel is next repeated.
func (c *Courier) Deadline(now mesh.Time) mesh.Time {
	deadline := mesh.Never
	for _, list := range c.current() {
		for _, p := range list {
			if p.due > now {
				deadline = min(deadline, p.due)
			}
		}
	}
	return deadline
}
