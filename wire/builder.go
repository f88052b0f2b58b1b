package wire

import (
	"encoding/binary"

	"github.com/soarmesh/soarmesh/mesh"
)

// Builder gathers the messages of one outgoing frame. Whoever adds the first
// message sets Rate; the others add theirs only if that rate suits them.
type Builder struct {
	Iface mesh.Iface
	Rate  mesh.Rate
	// Uncounted keeps the frame out of link estimates, as one must be whose rate was chosen for the moment.
	Uncounted bool
	// Receiver is mesh.Broadcast, or the one neighbour that is to hear the frame. On a
	// radio both ends must announce linkstate.Unicast, and Rate is then only an estimate.
	Receiver mesh.NodeID
	// Counter identifies the frame when the radio reports it sent.
	Counter Counter

	body    []byte
	limit   int
	usage   Usage
	packets int
}

// Reset starts an empty frame that may grow to frameLimit bytes.
func (b *Builder) Reset(iface mesh.Iface, counter Counter, frameLimit int) {
	if b.body == nil {
		b.body = make([]byte, 0, MaxFrame)
	}
	*b = Builder{
		Iface: iface, Receiver: mesh.Broadcast, Counter: counter,
		body: b.body[:0], limit: min(frameLimit, MaxFrame) - Overhead,
	}
}

// Lengthen lets the frame grow to frameLimit bytes, where its radios have announced as much.
func (b *Builder) Lengthen(frameLimit int) {
	b.limit = max(b.limit, min(frameLimit, MaxFrame)-Overhead)
}

// Empty reports whether the frame has no message yet.
func (b *Builder) Empty() bool { return len(b.body) == 0 }

// Room returns the size of the longest message that still fits.
func (b *Builder) Room() int { return max(0, b.limit-len(b.body)-MessageOverhead) }

// Size returns the size of the frame once sealed.
func (b *Builder) Size() int { return Overhead + len(b.body) }

// Scratch returns an empty slice in which to append the next message, so that
// Add need not copy it.
func (b *Builder) Scratch() []byte {
	at := len(b.body) + MessageOverhead
	return b.body[at:at]
}

// Add appends a message, and reports whether it fitted.
func (b *Builder) Add(t Type, use Use, message []byte) bool {
	if len(b.body)+MessageOverhead+len(message) > b.limit {
		return false
	}
	b.body = binary.BigEndian.AppendUint16(append(b.body, byte(t)), uint16(len(message)))
	b.body = append(b.body, message...)
	b.usage[use] += MessageOverhead + len(message)
	return true
}

// Carried records that size bytes of a message added as UseHeader are one packet,
// whose use is UseData or UseRetransmission.
func (b *Builder) Carried(use Use, size int) {
	b.Continued(use, size)
	b.packets++
}

// Continued is Carried for the rest of a packet that began in another frame.
func (b *Builder) Continued(use Use, size int) {
	b.usage[UseHeader] -= size
	b.usage[use] += size
}

// Body returns the messages so far.
func (b *Builder) Body() []byte { return b.body }

// Packets returns how many packets the frame carries.
func (b *Builder) Packets() int { return b.packets }

// Usage returns the frame's bytes by use, without the frame's own Overhead.
func (b *Builder) Usage() Usage { return b.usage }
