package flow

import (
	"github.com/soarmesh/soarmesh/forwarder"
	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/ratecontrol"
)

// To fill a frame, a source may cut an IP packet in two pieces with consecutive numbers.
// Relays carry them as they would packets, so only the destination must know of it. A head
// is the packet's start with pieceBit set in the first byte, and a tail is tailMark and the rest.

const (
	pieceBit = 0x80
	tailMark = pieceBit
	// LeastPiece is the shortest head that is worth its header and its number.
	LeastPiece = 128
)

// IsTail reports whether data continues the packet before it, and so counts as none.
func IsTail(data []byte) bool { return len(data) > 0 && data[0] == tailMark }

// Cut shortens a packet to a head of size bytes, and returns the tail. If there is no
// buffer for that, or the packet is not IP, it changes nothing and returns nil.
func (f *Flow) Cut(packet *ratecontrol.Packet, size int) *ratecontrol.Packet {
	if version := packet.Data[0] >> 4; version != 4 && version != 6 {
		return nil
	}
	tail := f.shared.env.Pool.Copy(packet.Data[size-1:])
	if tail != nil {
		packet.Data[0] |= pieceBit
		packet.Data, tail.Data[0] = packet.Data[:size], tailMark
	}
	return tail
}

// deliverInTurn is Deliver for a flow's data in order, which may be pieces.
func (f *Flow) deliverInTurn(now mesh.Time, s Seq, data []byte) {
	o := &f.order
	if head := o.head; len(head) > 0 {
		o.head = o.head[:0]
		if IsTail(data) && s == o.headSeq+1 && len(head)+len(data)-1 <= ratecontrol.MaxPacket {
			f.Deliver(now, append(head, data[1:]...))
			return
		}
		f.Drop(forwarder.DropRetries, 1)
	}
	switch {
	case !f.shared.joins || len(data) == 0 || data[0]&pieceBit == 0:
		f.Deliver(now, data)
	case !IsTail(data):
		if o.head == nil {
			o.head = make([]byte, 0, ratecontrol.MaxPacket)
		}
		o.head, o.headSeq = append(o.head, data...), s
		o.head[0] &^= pieceBit
	}
}
