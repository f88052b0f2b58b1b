package cable

import (
	"encoding/binary"
	"math"
	"time"

	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/wire"
)

// These are among link state's types, which the first release skips. A mark or a report
// may be followed by anything.
const typePadding, typeMark, typeReport wire.Type = 7, 12, 13

// stamp is a clock's microseconds, and total a count of bytes. Both wrap.
type (
	stamp uint32
	total uint32
)

func stampOf(t mesh.Time) stamp { return stamp(time.Duration(t) / time.Microsecond) }

func (s stamp) since(earlier stamp) time.Duration {
	return time.Duration(int32(s-earlier)) * time.Microsecond
}

func (t total) since(earlier total) int { return max(0, int(int32(t-earlier))) }

// purpose says what a mark measures.
type purpose uint8

const (
	forTraffic purpose = iota
	trainBegins
	trainEnds
)

// mark comes back as it was sent, so its sender need remember nothing of it.
type mark struct {
	purpose purpose
	iface   mesh.Iface
	sent    stamp
	// offered is all that was sent to the neighbour before it.
	offered total
	// pause is the longest between two frames since the last mark.
	pause time.Duration
}

func (m mark) append(b []byte) []byte {
	be := binary.BigEndian
	b = be.AppendUint32(be.AppendUint32(append(b, byte(m.purpose), byte(m.iface)), uint32(m.sent)), uint32(m.offered))
	return be.AppendUint16(b, uint16(min(m.pause/time.Millisecond, math.MaxUint16)))
}

func readMark(r *wire.Reader) mark {
	return mark{purpose(r.Uint8()), mesh.Iface(r.Uint8()), stamp(r.Uint32()), total(r.Uint32()), time.Duration(r.Uint16()) * time.Millisecond}
}

// report returns a mark, with the neighbour's own clock and count as it arrived.
type report struct {
	mark
	arrived  stamp
	received total
}

func (p report) append(b []byte) []byte {
	return binary.BigEndian.AppendUint32(binary.BigEndian.AppendUint32(p.mark.append(b), uint32(p.arrived)), uint32(p.received))
}

func readReport(r *wire.Reader) report {
	return report{readMark(r), stamp(r.Uint32()), total(r.Uint32())}
}
