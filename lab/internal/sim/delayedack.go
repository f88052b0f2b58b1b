package sim

import (
	"time"

	"gvisor.dev/gvisor/pkg/tcpip/header"

	"github.com/soarmesh/soarmesh/mesh"
)

// As in Linux.
const (
	ackDelay  = 40 * time.Millisecond
	quickAcks = 16
)

// ackDelayer sends every second ACK of an unbroken stream, as Linux does. gVisor
// answers each segment, which would double the ACKs' airtime.
type ackDelayer struct {
	sim   *Sim
	send  func(header.IPv4)
	timer timer
	held  header.IPv4
	// last is the newest acknowledgement number seen.
	last  uint32
	quick int
}

func newAckDelayer(s *Sim, send func(header.IPv4)) *ackDelayer {
	d := &ackDelayer{sim: s, send: send}
	d.timer = s.timers.add(func() {
		d.send(d.held)
		d.held = d.held[:0]
	})
	return d
}

func (d *ackDelayer) write(ip header.IPv4) {
	segment := header.TCP(ip.Payload())
	advance := segment.AckNumber() - d.last
	d.last = segment.AckNumber()
	// Any sign of loss or reordering is answered at once, and so is what follows it.
	if segment.Flags() != header.TCPFlagAck || advance == 0 || len(segment.ParsedOptions().SACKBlocks) > 0 {
		d.quick = quickAcks
	}
	d.quick = max(d.quick-1, 0)
	if d.quick == 0 && len(d.held) == 0 && advance <= uint32(d.sim.config.MTU) {
		d.held = append(d.held, ip...)
		d.sim.timers.set(d.timer, d.sim.now.Add(ackDelay))
		return
	}
	d.held = d.held[:0]
	d.sim.timers.set(d.timer, mesh.Never)
	d.send(ip)
}
