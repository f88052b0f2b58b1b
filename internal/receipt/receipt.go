// Package receipt tells a neighbour which of its frames was last heard, and how long
// ago. From that the neighbour learns how fast this node answers, when its own card
// really sent the frame, and which of its frames an ACK speaks of. It works alike
// for every protocol and every kind of link.
package receipt

import (
	"encoding/binary"
	"math"
	"time"

	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/wire"
)

// Type is among link state's, which the first release skips without counting.
const Type wire.Type = 8

const (
	size = 8
	// A receipt says in heldUnit how long ago the frame was heard.
	heldUnit = 16 * time.Microsecond
	maxHeld  = math.MaxUint16 * heldUnit

	ifaceMask  = 0x0f
	flagQueued = 0x80
)

// receipt is for the latest frame heard from one interface of one neighbour.
type receipt struct {
	tag   mesh.Tag
	iface mesh.Iface
	// queued is set if the receipt went into the card behind other frames, and so is
	// older than it says.
	queued bool
	// counter is the low bits of the frame's.
	counter uint16
	held    time.Duration
	// margin is how much more signal the frame had than 6 Mb/s needs.
	margin int8
}

func (r receipt) append(b []byte) []byte {
	flags := byte(r.iface)
	if r.queued {
		flags |= flagQueued
	}
	be := binary.BigEndian
	b = append(be.AppendUint16(b, uint16(r.tag)), flags)
	return append(be.AppendUint16(be.AppendUint16(b, r.counter), uint16(r.held/heldUnit)), byte(r.margin))
}

func read(r *wire.Reader) receipt {
	tag, flags := mesh.Tag(r.Uint16()), r.Uint8()
	return receipt{
		tag: tag, iface: mesh.Iface(flags & ifaceMask), queued: flags&flagQueued != 0,
		counter: r.Uint16(), held: time.Duration(r.Uint16()) * heldUnit, margin: int8(r.Uint8()),
	}
}
