// Package ratecontrol decides how much a source sends and in what order: packet
// buffers, the fair queue, the sending windows and the round-trip estimator.
package ratecontrol

import "github.com/soarmesh/soarmesh/mesh"

// MaxPacket is the size of a packet buffer.
const MaxPacket = 2048

// Packet is a pooled copy of a host's packet.
type Packet struct {
	Data []byte
	// Conversation is a hash of the addresses and ports, set at the source.
	Conversation uint32
	// Transport is the IP protocol number, set at the source.
	Transport uint8

	queued mesh.Time
	next   *Packet
}

// Pool bounds and reuses all the packet buffers of one node.
type Pool struct {
	free      *Packet
	left, cap int
}

// NewPool returns a Pool that lends at most limit buffers at once.
func NewPool(limit int) *Pool { return &Pool{left: limit, cap: limit} }

// Copy returns a Packet that holds data, or nil if data is longer than MaxPacket
// or every buffer is lent.
func (p *Pool) Copy(data []byte) *Packet {
	if p.left == 0 || len(data) > MaxPacket {
		return nil
	}
	p.left--
	packet := p.free
	if packet == nil {
		packet = &Packet{Data: make([]byte, 0, MaxPacket)}
	}
	p.free = packet.next
	*packet = Packet{Data: append(packet.Data[:0], data...)}
	return packet
}

// Free takes back a Packet, which may be nil.
func (p *Pool) Free(packet *Packet) {
	if packet != nil {
		packet.next, p.free = p.free, packet
		p.left++
	}
}

// Lent returns how many buffers are in use.
func (p *Pool) Lent() int { return p.cap - p.left }

// scarce reports whether sources should stop queueing, so that relaying and
// delivery never run out.
func (p *Pool) scarce() bool { return p.left < p.cap/2 }
