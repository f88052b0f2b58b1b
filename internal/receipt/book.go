package receipt

import (
	"time"

	"github.com/soarmesh/soarmesh/forwarder"
	"github.com/soarmesh/soarmesh/internal/cable"
	"github.com/soarmesh/soarmesh/internal/fading"
	"github.com/soarmesh/soarmesh/internal/pacing"
	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/wire"
)

const (
	// MaxSize is the most that receipts take of a frame.
	MaxSize     = wire.MessageOverhead + maxPerFrame*size
	maxPerFrame = 3
	maxPeers    = 64
	// A neighbour that sends traffic gets a receipt this often, unless a protocol wants more.
	interval = 100 * time.Millisecond
	// One that a protocol wants goes in this many frames, since any may be lost.
	copies = 3
	// A driver may hold a frame back for this much longer than usual.
	receiveDelay = time.Millisecond
	// A receipt counts if it is for one of the last logSize frames.
	logSize = 1024
)

// Book keeps one interface's receipts, those that it owes and those that it gets. The
// methods for protocols also work on nil, which has measured nothing.
type Book struct {
	// Cables is set on a cable, where it knows of the queues and of the time that frames take.
	Cables *cable.Set

	self     mesh.Tag
	iface    mesh.Iface
	card     *pacing.Card
	peers    []peer
	receiver fading.Receiver
	// log holds the latest frames by their counters, up to next.
	log  [logSize]sentFrame
	next wire.Counter
	// latest stands in for the turnaround of a neighbour that has not been measured.
	latest time.Duration
}

// sentFrame has when a frame would end with no delay, or Never if it queued; and when it left the card.
type sentFrame struct{ ended, left mesh.Time }

// peer is a neighbour on the interface.
type peer struct {
	id mesh.NodeID
	// The latest frame heard from it.
	iface   mesh.Iface
	counter wire.Counter
	heard   mesh.Time
	margin  int8
	track   fading.Track
	// owed counts the frames that are still to carry its receipt, and told is when one last did.
	owed int
	told mesh.Time

	// It has heard one of this node's frames as late as the one before confirmed. By its
	// receipt of receipted, it has heard none since that left before missedBefore.
	confirmed               wire.Counter
	receipted, missedBefore mesh.Time
	turnaround              pacing.Delays
}

// New returns an empty Book. The card may be nil.
func New(self mesh.NodeID, iface mesh.Iface, card *pacing.Card) *Book {
	return &Book{self: self.Tag(), iface: iface, card: card}
}

// Of returns the Book of one of a protocol's interfaces, or nil if its node keeps none.
func Of(env *forwarder.Env, iface mesh.Iface) *Book {
	if n, ok := env.Node.(interface{ Receipts(mesh.Iface) *Book }); ok {
		return n.Receipts(iface)
	}
	return nil
}

func (k *Book) find(id mesh.NodeID) *peer {
	for i := 0; k != nil && i < len(k.peers); i++ {
		if k.peers[i].id == id {
			return &k.peers[i]
		}
	}
	return nil
}

// findOrAdd puts a new neighbour in the place of the one silent longest, once the Book is full.
func (k *Book) findOrAdd(id mesh.NodeID) *peer {
	if p := k.find(id); p != nil {
		return p
	}
	if len(k.peers) < maxPeers {
		k.peers = append(k.peers, peer{id: id})
		return &k.peers[len(k.peers)-1]
	}
	oldest := &k.peers[0]
	for i := range k.peers {
		if k.peers[i].heard < oldest.heard {
			oldest = &k.peers[i]
		}
	}
	*oldest = peer{id: id}
	return oldest
}

// Heard takes every fresh frame, before its messages go to the protocols.
func (k *Book) Heard(now mesh.Time, h *wire.Header, rx wire.Reception, body []byte) error {
	p := k.findOrAdd(h.Sender)
	p.iface, p.counter, p.heard = h.Iface, h.Counter, now
	k.measure(now, p, rx, wire.Overhead+len(body))
	began := now.Add(-rx.Rate.Airtime(wire.Overhead + len(body)))
	for len(body) > 0 {
		t, message, rest, err := wire.NextMessage(body)
		if err != nil || t == Type && len(message)%size != 0 {
			return wire.ErrMalformed
		}
		if !t.LinkState() && now.Sub(p.told) >= interval {
			p.owed = max(p.owed, 1)
		}
		for r := wire.NewReader(message); t == Type && r.Len() > 0; {
			if got := read(&r); got.tag == k.self && got.iface == k.iface {
				k.take(now, p, got, began)
			}
		}
		body = rest
	}
	return nil
}

// take uses a receipt whose own frame began at a time.
func (k *Book) take(now mesh.Time, p *peer, r receipt, began mesh.Time) {
	later := wire.Counter(uint16(k.next-1) - r.counter)
	if later >= min(k.next, logSize) {
		return
	}
	counter := k.next - 1 - later
	p.confirmed = max(p.confirmed, counter+1)
	p.receipted, p.missedBefore = now, 0
	if left := k.log[counter%logSize].left; left != mesh.Never {
		p.missedBefore = left.Add(r.held - receiveDelay - k.card.Lead())
	}
	if p.takeMargin(r); r.queued {
		return
	}
	answered := began.Add(-r.held)
	if ended := k.log[counter%logSize].ended; ended != mesh.Never && answered >= ended {
		p.turnaround.Add(answered.Sub(ended))
		k.latest = p.turnaround.Usual()
	}
	if k.card != nil && !p.turnaround.Empty() {
		k.card.Confirm(counter, answered.Add(-p.turnaround.Least()))
	}
}

// Owe gives a neighbour a receipt in each of the next few frames.
func (k *Book) Owe(id mesh.NodeID) {
	if p := k.find(id); p != nil {
		p.owed = copies
	}
}

// AddTo puts the receipts that are owed in a frame, as far as it has room. Those for
// the latest frames go first. It takes whether the card holds other frames.
func (k *Book) AddTo(now mesh.Time, b *wire.Builder, queued bool) {
	message := b.Scratch()
	for before := mesh.Never; len(message)+size <= min(b.Room(), maxPerFrame*size); {
		var next *peer
		for i := range k.peers {
			if p := &k.peers[i]; p.owed > 0 && p.heard < before && (next == nil || p.heard > next.heard) {
				next = p
			}
		}
		if next == nil || now.Sub(next.heard) > maxHeld {
			break
		}
		next.owed, next.told, before = next.owed-1, now, next.heard
		message = receipt{
			tag: next.id.Tag(), iface: next.iface, queued: queued,
			counter: uint16(next.counter), held: now.Sub(next.heard), margin: next.margin,
		}.append(message)
	}
	if len(message) > 0 {
		b.Add(Type, wire.UseHeader, message)
	}
}

// Sent takes every frame as it goes to the card. Only one that finds the card empty
// can time a neighbour.
func (k *Book) Sent(now mesh.Time, counter wire.Counter, airtime time.Duration, queued bool) {
	k.log[counter%logSize], k.next = sentFrame{now.Add(airtime), mesh.Never}, counter+1
	if queued {
		k.log[counter%logSize].ended = mesh.Never
	}
}

// Left takes every frame as it leaves the card.
func (k *Book) Left(now mesh.Time, counter wire.Counter) { k.log[counter%logSize].left = now }

// MissedBefore reports whether a neighbour's frame of now had a receipt. If so, this node's
// frames that left before the time were heard by then, or never will be.
func (k *Book) MissedBefore(now mesh.Time, id mesh.NodeID) (mesh.Time, bool) {
	if p := k.find(id); p != nil && p.receipted == now {
		return p.missedBefore, true
	}
	return 0, false
}

// Confirmed reports whether a neighbour has heard one of this node's frames, or a later one.
func (k *Book) Confirmed(id mesh.NodeID, counter wire.Counter) bool {
	p := k.find(id)
	return p != nil && counter < p.confirmed
}

// assumedTurnaround holds until one has been measured. Nodes of the first release send no receipts.
const assumedTurnaround = 250 * time.Microsecond

// Turnaround returns the time from writing a frame to reading a neighbour's prompt
// answer, less the airtime of both: the delays of two drivers, two hosts and the link.
func (k *Book) Turnaround(id mesh.NodeID) time.Duration {
	if k != nil && k.Cables != nil {
		if wait, ok := k.Cables.Turnaround(k.iface, id); ok {
			return wait
		}
	}
	if p := k.find(id); p != nil && !p.turnaround.Empty() {
		return p.turnaround.Usual()
	}
	if k == nil || k.latest == 0 {
		return assumedTurnaround
	}
	return k.latest
}

// LeastTurnaround returns the fixed part of a neighbour's turnaround, if that has been measured.
func (k *Book) LeastTurnaround(id mesh.NodeID) (time.Duration, bool) {
	if p := k.find(id); p != nil && !p.turnaround.Empty() {
		return p.turnaround.Least(), true
	}
	return 0, false
}
