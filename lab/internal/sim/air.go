package sim

import (
	"math"
	"slices"
	"time"

	"github.com/soarmesh/soarmesh/forwarder"
	"github.com/soarmesh/soarmesh/internal/node"
	"github.com/soarmesh/soarmesh/lab/internal/medium"
	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/wire"
)

// Frame is one transmission, as it ends. It is valid only in the call that gets it.
type Frame struct {
	From    Index
	Iface   mesh.Iface
	Channel mesh.Channel
	Rate    mesh.Rate
	// Bytes is the sealed 802.11 frame. Body opens it.
	Bytes   []byte
	Usage   wire.Usage
	Packets int
	// Try is above one for a unicast frame that the MAC repeats.
	Try      int
	Airtime  time.Duration
	Collided bool
	// Heard lists whom the medium let hear it, before any Filter.
	Heard []Index
}

// Tap adds a function that sees every transmission.
func (s *Sim) Tap(see func(*Frame)) { s.taps = append(s.taps, see) }

// Filter returns what one receiver gets of a frame: the bytes that it is given,
// which are its own to change, or nil for nothing. A MAC ACK is sent regardless.
type Filter func(f *Frame, to Index, bytes []byte) []byte

// Filter adds a filter on every reception.
func (s *Sim) Filter(filter Filter) { s.filters = append(s.filters, filter) }

// Body returns a frame's messages, for wire.NextMessage.
func (s *Sim) Body(f *Frame) ([]byte, error) {
	config := &s.machines[f.From].config
	sealer, err := wire.NewSealer(config.Mesh, config.Keys)
	if err != nil {
		return nil, err
	}
	_, body, err := sealer.Open(f.Bytes)
	return body, err
}

// Inject makes a node hear a frame that nobody sent, such as a replay.
func (s *Sim) Inject(to Index, rx wire.Reception, bytes []byte) (verdict node.Verdict) {
	if m := s.machines[to]; m.listens(rx.Iface) {
		if !m.adhoc(rx.Iface) {
			m.cards[rx.Iface].Heard(rx.Rate, len(bytes))
		}
		verdict = m.node.Receive(m.clock.read(s.now), rx, bytes)
		m.serve()
	}
	return verdict
}

// air is the medium's listener.
type air struct{ *Sim }

func (s air) Aired(_ mesh.Time, a *medium.Attempt[*frame]) {
	f := a.Payload
	if f.seen = nil; len(s.taps)+len(s.filters) > 0 {
		f.seen = s.describe(a)
	}
	for _, see := range s.taps {
		see(f.seen)
	}
	if f.charge = (charge{}); s.window.open() {
		s.account.record(a)
	}
}

func (s air) Heard(_ mesh.Time, from medium.Station, sent medium.Frame[*frame], r medium.Reception) {
	f, bytes := sent.Payload, sent.Payload.bytes
	to, iface := s.medium.Owner(r.Station)
	for _, filter := range s.filters {
		if bytes != nil && f.seen != nil {
			bytes = filter(f.seen, to, slices.Clone(bytes))
		}
	}
	if bytes == nil {
		return
	}
	rx := wire.Reception{Iface: iface, Rate: sent.Rate, Signal: wire.Signal(max(r.Signal, math.MinInt8))}
	if s.machines[to].adhoc(iface) {
		rx = s.machines[to].hearAdhoc(from, rx)
	}
	if duplicate := s.Inject(to, rx, bytes).DuplicateBytes; s.window.open() {
		s.account.recordDuplicate(&f.charge, duplicate)
	}
}

func (s air) describe(a *medium.Attempt[*frame]) *Frame {
	f := &Frame{
		Channel: s.medium.Channel(a.From), Rate: a.Rate, Bytes: a.Payload.bytes, Usage: a.Payload.usage,
		Packets: a.Payload.packets, Try: a.Try, Airtime: a.Airtime, Collided: a.Collided > 0,
	}
	f.From, f.Iface = s.medium.Owner(a.From)
	for _, r := range a.Receivers {
		to, _ := s.medium.Owner(r.Station)
		f.Heard = append(f.Heard, to)
	}
	return f
}

func (s air) Done(now mesh.Time, from medium.Station, sent medium.Frame[*frame], outcome medium.Outcome) {
	i, iface := s.medium.Owner(from)
	m := s.machines[i]
	if m.adhoc(iface) {
		m.doneAdhoc(sent.Payload, outcome)
	} else if sent.Injected {
		m.cards[iface].Echo(m.clock.read(now), sent.Payload.counter)
	} else {
		report := forwarder.SentFrame{Iface: iface, Counter: sent.Payload.counter, Acked: outcome.Acked, Tries: outcome.Tries}
		if sent.Aggregate {
			report.Rate = sent.Rate
		}
		m.node.Report(m.clock.read(now), report)
	}
	m.serve()
}

func (s air) Freed(f *frame) { s.spare = append(s.spare, f) }
