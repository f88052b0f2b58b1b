// Package coded is the part of MORE that does not care how many destinations a batch
// has: the coded message, the stores of coded packets, and the credit counter.
package coded

import (
	"encoding/binary"
	"math"

	"github.com/soarmesh/soarmesh/coding"
	"github.com/soarmesh/soarmesh/forwarder/internal/credit"
	"github.com/soarmesh/soarmesh/forwarder/internal/hop"
	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/ratecontrol"
	"github.com/soarmesh/soarmesh/wire"
)

const (
	// MaxForwarders is the longest list that a message may hold.
	MaxForwarders = hop.MaxListed

	countMask = 0x1f
	fullFlag  = 0x80
	// Credits travel as logarithms: 128 is one, and this many steps double it.
	creditSteps = 20
)

// List holds the forwarders and their TX credits, nearest to the source first.
type List struct {
	hop.List
	credits [MaxForwarders]uint8
}

// NewList takes up to MaxForwarders.
func NewList(forwarders []credit.Forwarder) (l List) {
	for _, f := range forwarders {
		l.add(f.ID.Tag(), uint8(min(255, max(0, math.Round(128+creditSteps*math.Log2(f.Credit))))))
	}
	return l
}

func (l *List) add(tag mesh.Tag, credit uint8) bool {
	if !l.Add(tag) {
		return false
	}
	l.credits[l.Len()-1] = credit
	return true
}

// Credit returns the TX credit at a position.
func (l *List) Credit(position int) float64 {
	return math.Exp2((float64(l.credits[position]) - 128) / creditSteps)
}

// Message is a coded packet, less whatever names its flow and batch.
type Message struct {
	// Size is the batch's. A batch of one is sent plain, with no vector.
	Size int
	// Remaining is how many more frames of the batch the sender has credit for.
	Remaining uint8
	// Full says that the sender holds the whole batch.
	Full bool
	List List
	coding.Coded
}

// Overhead returns how much longer a message is than the batch's longest packet.
func Overhead(forwarders, size int) int {
	if size == 1 {
		return 3 + 3*forwarders
	}
	return 3 + 3*forwarders + size + coding.Overhead
}

// Append writes the message.
func (m *Message) Append(b []byte) []byte {
	count := uint8(m.List.Len())
	if m.Full {
		count |= fullFlag
	}
	b = append(b, uint8(m.Size), m.Remaining, count)
	for i, tag := range m.List.Tags() {
		b = append(binary.BigEndian.AppendUint16(b, uint16(tag)), m.List.credits[i])
	}
	return append(append(b, m.Vector...), m.Payload...)
}

// Parse reads the rest of a message, and keeps slices of it.
func (m *Message) Parse(r *wire.Reader) error {
	*m = Message{Size: int(r.Uint8()), Remaining: r.Uint8()}
	count := r.Uint8()
	m.Full = count&fullFlag != 0
	for range count & countMask {
		if !m.List.add(mesh.Tag(r.Uint16()), r.Uint8()) {
			return wire.ErrMalformed
		}
	}
	packet := r.Len()
	if m.Size > 1 {
		m.Vector = r.Bytes(m.Size)
		packet = r.Len() - coding.Overhead
	}
	if m.Size < 1 || m.Size > coding.MaxBatch || packet < 1 || packet > ratecontrol.MaxPacket {
		return wire.ErrMalformed
	}
	m.Payload = r.Bytes(r.Len())
	return r.Err()
}
