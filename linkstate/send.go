package linkstate

import (
	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/wire"
)

// Fill makes the empty b a control frame if one is due on its interface.
func (s *State) Fill(now mesh.Time, b *wire.Builder) {
	o := s.port(b.Iface)
	if o == nil || now < o.due {
		return
	}
	if now >= o.greetAt {
		s.fillGreeting(now, o, b)
	}
	if b.Empty() && now >= o.probeAt {
		s.fillProbe(now, o, b)
	}
	if b.Empty() && now >= o.floodAt {
		s.fillUpdates(now, o, b)
	}
	if b.Empty() && now >= o.repairAt {
		s.fillRepair(now, o, b)
	}
	if b.Empty() && now >= o.sampleAt {
		s.fillSample(now, o, b)
	}
	o.reschedule()
}

func (o *port) reschedule() { o.due = min(o.greetAt, o.probeAt, o.floodAt, o.repairAt, o.sampleAt) }

// Piggyback adds a probe that is nearly due to a frame of other messages, which
// saves the probe's own frame.
func (s *State) Piggyback(now mesh.Time, b *wire.Builder) {
	o := s.port(b.Iface)
	if o == nil || !o.up || now < o.rideFrom || b.Rate != o.rates[0] || b.Receiver != mesh.Broadcast {
		return
	}
	if s.addProbe(now, o, b) {
		o.reschedule()
	}
}

// sentAt is what an interface has sent at one rate.
type sentAt struct {
	rate  mesh.Rate
	tally wire.Tally
	// reports is how many more probes should carry the tally.
	reports int
}

// Stamp counts a finished frame and returns the tally for its header.
func (s *State) Stamp(now mesh.Time, b *wire.Builder) wire.Tally {
	o := s.port(b.Iface)
	if o == nil {
		return 0
	}
	i := 0
	for i < len(o.sent) && o.sent[i].rate != b.Rate {
		i++
	}
	if i == len(o.sent) {
		o.sent = append(o.sent, sentAt{rate: b.Rate})
	}
	at := &o.sent[i]
	if b.Receiver == mesh.Broadcast {
		at.tally += weight(b.Size())
		at.reports = tallyReports
		if b.Packets() > 0 && b.Rate != o.rates[0] {
			o.lastFastData, o.dataRate = now, b.Rate
		}
	}
	return at.tally
}
