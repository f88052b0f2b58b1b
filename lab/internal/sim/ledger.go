package sim

import (
	"encoding/binary"
	"fmt"
	"hash/crc32"
	"slices"

	"gvisor.dev/gvisor/pkg/tcpip/header"

	"github.com/soarmesh/soarmesh/mesh"
)

// Faults counts, over the whole run, what a mesh should not do.
type Faults struct {
	// Duplicates reached a host twice, Altered with other bytes than were sent,
	// and Misdelivered at a host that they were not for.
	Duplicates   int `json:"duplicates"`
	Altered      int `json:"altered"`
	Misdelivered int `json:"misdelivered"`
	// Reordered reached a host after a later packet of their flow.
	Reordered int `json:"reordered"`
	// Spins counts the times that a node was still due after Advance, which
	// would keep a daemon's loop busy.
	Spins int `json:"spins"`
}

// Err returns an error if a packet was duplicated, altered or misdelivered.
// Not every protocol promises order.
func (f Faults) Err() error {
	if f.Duplicates+f.Altered+f.Misdelivered == 0 {
		return nil
	}
	return fmt.Errorf("hosts got %d duplicate, %d altered and %d misdelivered packets", f.Duplicates, f.Altered, f.Misdelivered)
}

// Faults returns what the checker has found so far.
func (s *Sim) Faults() Faults { return s.faults }

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// ledger remembers each packet of one direction of a flow.
type ledger struct {
	from      Index
	sent      []mesh.Time
	sums      []uint32
	receivers []receiver
}

type receiver struct {
	index   Index
	got     []bool
	highest int
	// counted is the packets sent in the window that it has got.
	counted int
}

func newLedger(from Index, to ...Index) ledger {
	l := ledger{from: from}
	for _, i := range to {
		l.receivers = append(l.receivers, receiver{index: i})
	}
	return l
}

// send records a packet, which must carry its number, and hands it to the mesh.
func (l *ledger) send(s *Sim, packet []byte) {
	l.sent, l.sums = append(l.sent, s.now), append(l.sums, crc32.Checksum(packet, castagnoli))
	for i := range l.receivers {
		l.receivers[i].got = append(l.receivers[i].got, false)
	}
	s.Send(l.from, packet)
}

// check returns a packet's number and, if it is sound and new, its receiver.
func (l *ledger) check(faults *Faults, at Index, ip header.IPv4) (int, *receiver) {
	number := int(int32(binary.BigEndian.Uint32(ip[headersSize:])))
	if ip.TransportProtocol() == header.TCPProtocolNumber {
		// A segment has room only for the low bits, in the IP identification.
		last := len(l.sent) - 1
		number = last - int(uint16(last)-ip.ID())
	}
	i := slices.IndexFunc(l.receivers, func(r receiver) bool { return r.index == at })
	switch {
	case number < 0 || number >= len(l.sent) || l.sums[number] != crc32.Checksum(ip, castagnoli):
		faults.Altered++
	case i < 0:
		faults.Misdelivered++
	case l.receivers[i].got[number]:
		faults.Duplicates++
	default:
		r := &l.receivers[i]
		if number < r.highest {
			faults.Reordered++
		}
		r.got[number], r.highest = true, max(r.highest, number)
		return number, r
	}
	return number, nil
}

// arrival is a packet that a host will act on once the node's call has returned.
type arrival struct {
	at     Index
	packet []byte
	// flow is set if the packet needs an answer.
	flow *Running
}

// Deliver is the node's host.
func (m *machine) Deliver(packet []byte) {
	s := m.sim
	var answering *Running
	if port, ok := flowPort(packet); ok && port >= firstPort && int(port-firstPort) < len(s.flows) {
		if f := s.flows[port-firstPort]; f.receive(m.index, packet) {
			answering = f
		}
	}
	if answering != nil || len(s.onDelivery) > 0 {
		s.inbox = append(s.inbox, arrival{m.index, slices.Clone(packet), answering})
	}
}

func (s *Sim) emptyInbox() {
	for i := 0; i < len(s.inbox); i++ {
		a := s.inbox[i]
		if a.flow != nil {
			a.flow.answer(a.at, a.packet)
		}
		for _, handle := range s.onDelivery {
			handle(a.at, a.packet)
		}
	}
	s.inbox = s.inbox[:0]
}
