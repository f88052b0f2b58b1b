package sim

import (
	"fmt"
	"slices"

	"github.com/soarmesh/soarmesh/forwarder"
	"github.com/soarmesh/soarmesh/internal/node"
	"github.com/soarmesh/soarmesh/internal/pacing"
	"github.com/soarmesh/soarmesh/lab/internal/medium"
	"github.com/soarmesh/soarmesh/lab/internal/topology"
	"github.com/soarmesh/soarmesh/linkstate"
	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/wire"
)

// qosField is what the kernel adds to the header of a unicast frame.
const qosField = 2

// Adhoc puts a node's radios in adhoc mode. Call it from Config.Configure to mix modes.
func Adhoc(cfg *node.Config) {
	for i := range cfg.Interfaces {
		if iface := &cfg.Interfaces[i]; iface.Channel != topology.Cable {
			iface.Abilities.Features |= linkstate.Unicast
		}
	}
}

func checkMode(mode node.Mode) error {
	if mode != "" && mode != node.Monitor && mode != node.Adhoc {
		return fmt.Errorf("the simulator has no mode %q; use monitor, or adhoc, which stands for 802.11s and as-is too", mode)
	}
	return nil
}

// socket is the kernel's side of an ordinary interface.
type socket struct {
	queue pacing.Queue
	// The backlogs count frames.
	broadcasts, unicasts int
	signals              map[medium.Station]signal
}

// signal is a station's: its latest frame's, and the one that the host last read.
type signal struct {
	latest, read wire.Signal
	reading      int64
}

// hearAdhoc returns what the host knows of a frame: no rate, and the signal that it last read.
func (m *machine) hearAdhoc(from medium.Station, rx wire.Reception) wire.Reception {
	k := &m.sockets[rx.Iface]
	if m.sim.config.NoStatus {
		return wire.Reception{Iface: rx.Iface}
	} else if k.signals == nil {
		k.signals = map[medium.Station]signal{}
	}
	s := k.signals[from]
	if reading := int64(m.clock.read(m.sim.now)) / int64(node.SignalInterval); reading != s.reading {
		s.read, s.reading = s.latest, reading
	}
	s.latest = rx.Signal
	k.signals[from] = s
	return wire.Reception{Iface: rx.Iface, Signal: s.read}
}

func (m *machine) adhoc(iface mesh.Iface) bool {
	return m.config.Interfaces[iface].Abilities.Features&linkstate.Unicast != 0
}

// planAdhoc leaves each such interface the rates at which it can broadcast.
func (m *machine) planAdhoc() error {
	for i := range m.config.Interfaces {
		iface := &m.config.Interfaces[i]
		if m.kernel {
			iface.Abilities.Features &^= linkstate.Unicast
		}
		if !m.adhoc(mesh.Iface(i)) {
			continue
		}
		iface.Abilities.FrameLimit = min(iface.Abilities.FrameLimit, node.MaxOrdinaryFrame)
		legacy := slices.DeleteFunc(slices.Clone(iface.Rates), func(r mesh.Rate) bool { _, ht := r.MCS(); return ht })
		if len(legacy) == 0 {
			return fmt.Errorf("in adhoc mode broadcasts cannot go at %v; use a legacy rate, or auto", iface.Rates[0])
		}
		// soard knows the drivers whose rate it cannot steer.
		if iface.Rates = legacy; m.sim.config.Medium.Driver.Rate != 0 {
			iface.Rates = []mesh.Rate{m.sim.config.Medium.Driver.Rate}
		}
	}
	return nil
}

func (m *machine) writeAdhoc(iface mesh.Iface, tx *node.Transmission) {
	k, now := &m.sockets[iface], m.clock.read(m.sim.now)
	w := pacing.Written{Counter: tx.Counter, Rate: tx.AirRate, Size: len(tx.Frame), Charge: 1}
	if tx.Receiver == mesh.Broadcast {
		k.broadcasts++
		k.queue.AddBroadcast(now, &m.cards[iface], w)
	} else {
		k.unicasts++
		k.queue.AddUnicast(now, w)
	}
}

// doneAdhoc tells the host what a packet socket would: less backlog, and perhaps a verdict.
func (m *machine) doneAdhoc(f *frame, outcome medium.Outcome) {
	k, now := &m.sockets[f.iface], m.clock.read(m.sim.now)
	if f.receiver == mesh.Broadcast {
		k.broadcasts--
		k.queue.BroadcastBacklog(now, &m.cards[f.iface], k.broadcasts)
		return
	}
	if k.unicasts--; !m.sim.config.NoStatus {
		k.queue.Status(now, f.counter, outcome.Acked)
	}
	k.queue.UnicastBacklog(now, k.unicasts)
}

func (m *machine) releaseUnicast(now mesh.Time, iface mesh.Iface) {
	q := &m.sockets[iface].queue
	for v, ok := q.Release(now); ok; v, ok = q.Release(now) {
		m.node.Report(now, forwarder.SentFrame{Iface: iface, Counter: v.Counter, Acked: v.Acked, Tries: v.Tries})
	}
}
