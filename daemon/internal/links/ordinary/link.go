package ordinary

import (
	"golang.org/x/sys/unix"

	"github.com/soarmesh/soarmesh/daemon/internal/links"
	"github.com/soarmesh/soarmesh/daemon/internal/rawio"
	"github.com/soarmesh/soarmesh/internal/node"
	"github.com/soarmesh/soarmesh/internal/pacing"
	"github.com/soarmesh/soarmesh/internal/radiotap"
	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/wire"
)

type link struct {
	unpacker
	statuses *rawio.Statuses
	second   []byte
	// halved holds the frames in the card that went in halves, by their counters.
	halved [256]fate
}

// fate is what is known of the first half of a frame.
type fate uint8

const (
	whole fate = iota
	pending
	arrived
	lost
)

func newLink(bssid wire.BSSID) *link {
	return &link{
		unpacker: unpacker{bssid: bssid}, second: make([]byte, 0, links.MaxPacket),
		statuses: rawio.NewStatuses(links.EthernetHeader + clearSize),
	}
}

// captureHeader makes a frame a radiotap packet, as all in a capture are.
var captureHeader = radiotap.Bare()

func (l *link) fateOf(counter wire.Counter) *fate {
	return &l.halved[counter%wire.Counter(len(l.halved))]
}

func (l *link) Send(p *links.Port, now mesh.Time, t node.Transmission) unix.Errno {
	out, broadcast := p.Socket.Outlet, t.Receiver == mesh.Broadcast
	fd := out.Unicast
	if broadcast {
		fd = out.Broadcast
		if errno := out.SetRate(t.Rate); errno != 0 {
			return errno
		}
	}
	before := fd.Backlog()
	if errno := l.write(p, fd, t); errno != 0 {
		return errno
	}
	// With no backlog the kernel has dropped the frame, or its driver does not say when frames leave.
	w := pacing.Written{Counter: t.Counter, Rate: t.AirRate, Size: len(t.Frame)}
	if after := fd.Backlog(); after > 0 {
		w.Charge = max(after-before, len(t.Frame))
	}
	if broadcast {
		p.Queue.AddBroadcast(now, &p.Card, w)
	} else {
		p.Queue.AddUnicast(now, w)
		p.Counters.Unicast++
	}
	p.Count(&p.Counters.Sent, captureHeader, t.Frame)
	return 0
}

func (l *link) write(p *links.Port, fd rawio.FD, t node.Transmission) unix.Errno {
	packet := appendPacket(p.Buffer, &p.Socket, p.Self, t.Station, t.Frame)
	if *l.fateOf(t.Counter) = whole; len(packet) <= links.EthernetHeader+p.Socket.MTU {
		return fd.Write(packet)
	}
	*l.fateOf(t.Counter) = pending
	first, second := halve(packet, l.second)
	if errno := fd.Write(first); errno != 0 {
		return errno
	}
	return fd.Write(second)
}

func (l *link) Accept(p *links.Port, _ mesh.Time, packet []byte) ([]byte, wire.Reception, bool) {
	frame, station, ok := l.unpack(packet, p.Self)
	if !ok {
		p.Counters.Malformed++
	}
	if frame == nil {
		return nil, wire.Reception{}, false
	}
	p.Count(&p.Counters.Received, captureHeader, frame)
	signal := (*p.Socket.Signals.Load())[mesh.IDFromMAC([6]byte(packet[6:]))]
	return frame, wire.Reception{Iface: p.Iface, Station: station, Signal: signal}, true
}

func (l *link) Drain(p *links.Port, now mesh.Time) {
	out := p.Socket.Outlet
	broadcasts, unicasts := p.Queue.Holds()
	if broadcasts {
		p.Queue.BroadcastBacklog(now, &p.Card, out.Broadcast.Backlog())
	}
	if !unicasts {
		return
	}
	backlog := out.Unicast.Backlog()
	for n := rawio.BatchSize; n == rawio.BatchSize; {
		n = l.statuses.Read(out.Unicast)
		for i := range n {
			if acked, ok := l.statuses.Verdict(i); ok {
				l.judge(p, now, l.statuses.Packet(i), acked)
			}
		}
	}
	p.Queue.UnicastBacklog(now, backlog)
}

// judge takes the verdict on a packet. A frame in halves needs both.
func (l *link) judge(p *links.Port, now mesh.Time, packet []byte, acked bool) {
	if _, ok := l.restore(packet, p.Self); !ok {
		return
	}
	h, _, _ := wire.ParseHeader(l.frame)
	switch first := l.fateOf(h.Counter); {
	case *first == whole || h.Iface&secondHalf != 0:
		if acked = acked && (*first == whole || *first == arrived); acked {
			p.Counters.Acked++
		} else {
			p.Counters.Unacked++
		}
		p.Queue.Status(now, h.Counter, acked)
	case acked:
		*first = arrived
	default:
		*first = lost
	}
}
