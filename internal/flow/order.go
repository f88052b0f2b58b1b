package flow

import (
	"slices"

	"github.com/soarmesh/soarmesh/forwarder"
	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/ratecontrol"
)

const (
	// maxWaiting bounds the packets behind gaps, in all of a table's flows together.
	maxWaiting = 1024
	// Where nobody repeats a packet from end to end, a gap with this many behind it is a loss.
	lossAfter = 128
)

// order is a destination's place in a flow.
type order struct {
	next Seq
	// waiting is sorted by seq, and since is its earliest arrival.
	waiting []waiting
	since   mesh.Time
	// head waits for its tail, unless it is empty.
	head    []byte
	headSeq Seq
}

type waiting struct {
	seq     Seq
	packet  *ratecontrol.Packet
	arrived mesh.Time
}

// Expected returns the first packet that has been neither delivered nor skipped.
func (f *Flow) Expected() Seq { return f.order.next }

// StartAt sets the first packet to expect, where that is not number zero.
func (f *Flow) StartAt(s Seq) { f.order.next = s }

// Waiting returns how many packets are behind a gap.
func (f *Flow) Waiting() int { return len(f.order.waiting) }

// WaitingSince returns the earliest arrival among them, or Never.
func (f *Flow) WaitingSince() mesh.Time {
	if f.Waiting() == 0 {
		return mesh.Never
	}
	return f.order.since
}

// Deliver hands data to the host at once, unless it is meant for an earlier start of
// this node, which may have delivered it.
func (f *Flow) Deliver(now mesh.Time, data []byte) {
	env := f.shared.env
	if !f.shared.multicast && f.Boot != forwarder.TagBoot(env.Boot) {
		f.Drop(forwarder.DropNoRoute, f.Count(data))
		return
	}
	for len(data) > 0 {
		var packet []byte
		packet, data = f.shared.split(data)
		env.Node.Deliver(now, packet)
	}
}

// Resequence delivers data in its turn, after MaxWait at the latest, or at once if its
// turn has passed. The caller keeps out duplicates. Empty data only fills a gap. The
// result is false if there was no room to keep it.
func (f *Flow) Resequence(now mesh.Time, s Seq, data []byte) bool {
	o, all := &f.order, f.shared
	if s.Since(o.next) <= 0 || f.MaxWait == 0 {
		f.deliverInTurn(now, s, data)
		if s == o.next {
			f.SkipTo(now, s+1)
		}
		return true
	}
	if all.waiting == maxWaiting {
		return false
	}
	packet := all.env.Pool.Copy(data)
	if packet == nil {
		return false
	}
	if len(o.waiting) == 0 {
		o.since, all.gapped = now, append(all.gapped, f)
	}
	at, _ := slices.BinarySearchFunc(o.waiting, s, func(w waiting, s Seq) int { return w.seq.Since(s) })
	o.waiting = slices.Insert(o.waiting, at, waiting{s, packet, now})
	all.waiting++
	return true
}

// ResequenceOrSkip is Resequence for a protocol that cannot refuse a packet. It gives
// up a gap instead.
func (f *Flow) ResequenceOrSkip(now mesh.Time, s Seq, data []byte) {
	if !f.Resequence(now, s, data) {
		f.SkipTo(now, s)
		f.Resequence(now, s, data)
	}
	if f.Waiting() > lossAfter {
		f.skipGap(now)
	}
}

// SkipTo gives up the gaps before a number, and delivers what they held back.
func (f *Flow) SkipTo(now mesh.Time, s Seq) {
	o, all := &f.order, f.shared
	if s.Since(o.next) <= 0 {
		return
	}
	n := 0
	for o.next = s; n < len(o.waiting) && o.waiting[n].seq.Since(o.next) <= 0; n++ {
		w := o.waiting[n]
		if w.seq == o.next {
			o.next++
		}
		f.deliverInTurn(now, w.seq, w.packet.Data)
		all.env.Pool.Free(w.packet)
	}
	if n == 0 {
		return
	}
	o.waiting, o.since, all.waiting = slices.Delete(o.waiting, 0, n), mesh.Never, all.waiting-n
	for _, w := range o.waiting {
		o.since = min(o.since, w.arrived)
	}
	if len(o.waiting) == 0 {
		all.gapped = slices.DeleteFunc(all.gapped, func(other *Flow) bool { return other == f })
	}
}

func (f *Flow) skipGap(now mesh.Time) { f.SkipTo(now, f.order.waiting[0].seq) }

// gapEnds returns when the first gap is given up.
func (f *Flow) gapEnds() mesh.Time { return f.WaitingSince().Add(f.MaxWait) }
