// Package medium is the lab's one model of the 802.11 channel: the distributed
// coordination function over lossy links, or over the fading signals of a site, with
// the cards and drivers at either end. It is a state machine with no clock of its
// own, so the simulator drives it in virtual time and the live labs in real time.
// It never looks inside a frame.
package medium

import (
	"cmp"
	"fmt"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/soarmesh/soarmesh/lab/internal/agenda"
	"github.com/soarmesh/soarmesh/lab/internal/topology"
	"github.com/soarmesh/soarmesh/mesh"
)

// Station is one interface of one node. Stations are numbered from zero, by node
// and then by interface.
type Station int32

// Receivers that are not stations.
const (
	Broadcast Station = -1
	// Nobody is an individual address that no station has: every try fails.
	Nobody Station = -2
)

const (
	// MaxTries is how often a unicast frame is sent by default before it is given up.
	MaxTries = 7
	// MaxQueue is the most frames that a station holds.
	MaxQueue = 256
)

// Options choose among the medium's variants. The zero value is the default.
type Options struct {
	Sensing topology.Sensing
	// LossByLength takes a link's delivery to be that of 1500 bytes, and gives
	// each byte an equal chance of ruining the frame.
	LossByLength bool
	// Burst is the mean time for which a link stays as good or bad as it is.
	// With zero each frame is lost independently. The mean delivery is the same.
	Burst time.Duration
	// LosslessAcks lets every MAC ACK arrive.
	LosslessAcks bool
	// Tries limits the sendings of a unicast frame. Zero is MaxTries.
	Tries int
	// Driver is that of every radio.
	Driver Driver
	// OtherNetworks is the share of the air that they take on each channel.
	OtherNetworks float64
	Seed          uint64
}

// Check refuses the options that have no meaning on a topology.
func (o Options) Check(t *topology.Topology) error {
	if t.Site != nil && (o.Burst != 0 || o.LossByLength) {
		return fmt.Errorf("%s is a site, where links fade and lose by length already; leave out --burst and --loss-by-length", t.Name)
	}
	return nil
}

// Class is a frame's priority in its card.
type Class uint8

// The classes. A frame goes ahead of those of lower ones.
const (
	BestEffort Class = iota
	Video
	Voice
)

// Frame is what a station sends. Payload is the caller's own.
type Frame[P any] struct {
	// To is Broadcast, or the one station that receives and acknowledges it.
	To Station
	// Size is in bytes, from the 802.11 header up to but without the FCS.
	Size  int
	Rate  mesh.Rate
	Class Class
	// Aggregate leaves a unicast frame to the card, which chooses its rate, joins it with
	// others in an A-MPDU, and has it delivered in order. Only cards on a site can.
	Aggregate bool
	// Injected subjects the frame to the Driver's echo, capacity and rate.
	Injected bool
	Payload  P
}

// entry is a frame from Submit until Freed.
type entry[P any] struct {
	Frame[P]
	from   Station
	number uint64
	tries  int
	// delivered is set once the addressee has heard it, at signal.
	delivered, acked bool
	signal           float64
	// holds counts the queues that it is in.
	holds int
}

// let ends one hold on an entry.
func (m *Medium[P]) let(e *entry[P]) {
	if e.holds--; e.holds == 0 {
		m.listener.Freed(e.Payload)
		m.spare = append(m.spare, e)
	}
}

// Reception is one station hearing a frame.
type Reception struct {
	Station Station
	// Signal is in dBm, or zero if the topology does not say.
	Signal float64
	// delay is the frame's time on a cable.
	delay time.Duration
}

// Attempt is one transmission of a frame, alone or as part of an aggregate.
type Attempt[P any] struct {
	Frame[P]
	From Station
	// Try counts from one.
	Try     int
	Airtime time.Duration
	// AckTime is how long a unicast frame then holds the channel for its ACK.
	AckTime time.Duration
	// Receivers are the cards that heard it.
	Receivers []Reception
	// Repeated is set if the addressee heard a frame that it had already. It
	// acknowledges, but as in a real MAC is not among the Receivers again.
	Repeated bool
	// Collided is the share of the expected receptions that other transmissions ruined.
	Collided float64
}

// Outcome is how a frame left its station.
type Outcome struct {
	Tries int
	// Acked is false for a broadcast.
	Acked bool
}

// Listener hears what happens, at the time when it happens. It may call any
// method of the Medium.
type Listener[P any] interface {
	// Aired is called as each transmission ends. The attempt is valid only in the call.
	Aired(now mesh.Time, attempt *Attempt[P])
	// Heard is called when a frame reaches a receiver's host.
	Heard(now mesh.Time, from Station, frame Frame[P], r Reception)
	// Done is called when a frame's status or echo reaches its sender's host: once,
	// unless it was flushed or the Driver never echoes. Frames of one class that are
	// not aggregated are done in the order submitted.
	Done(now mesh.Time, from Station, frame Frame[P], outcome Outcome)
	// Freed is the last call about a frame. It must not call the Medium.
	Freed(payload P)
}

// Medium carries frames with payloads of type P. It is not safe for concurrent use.
type Medium[P any] struct {
	options        Options
	listener       Listener[P]
	rng, othersRNG *rand.Rand
	topology       *topology.Topology
	// field is nil but on a site.
	field    *field
	mcsBySNR map[float64]uint8
	stations []station[P]
	// first holds each node's first station.
	first     []Station
	channels  []*channel
	timers    agenda.Agenda
	now       mesh.Time
	advancing bool
	submitted uint64

	attempt     Attempt[P]
	done, spare []*entry[P]
}

// timerKind is one of each station's timers. The channels' come after them all.
type timerKind int

const (
	airTimer timerKind = iota
	outboundTimer
	inboundTimer
	statusTimer
	timerKinds
)

func (m *Medium[P]) setTimer(kind timerKind, s *station[P], at mesh.Time) {
	if id := int(kind)*len(m.stations) + int(s.id); m.timers.When(id) != at {
		m.timers.Set(id, at)
	}
}

// New returns an idle medium at time zero.
func New[P any](t *topology.Topology, options Options, listener Listener[P]) *Medium[P] {
	const stream = 0x6d656469756d
	options.Tries = cmp.Or(options.Tries, MaxTries)
	m := &Medium[P]{
		options: options, listener: listener,
		rng: rand.New(rand.NewPCG(options.Seed, stream)), othersRNG: rand.New(rand.NewPCG(options.Seed, ^uint64(stream))),
	}
	byNumber := make(map[mesh.Channel]*channel)
	for i, n := range t.Nodes {
		m.first = append(m.first, Station(len(m.stations)))
		for iface, number := range n.Channels {
			if byNumber[number] == nil {
				byNumber[number] = &channel{number: number}
				m.channels = append(m.channels, byNumber[number])
			}
			s := station[P]{id: Station(len(m.stations)), node: topology.Index(i), iface: mesh.Iface(iface), channel: byNumber[number], phy: &ofdm}
			if s.driver = &m.options.Driver; s.wired() {
				s.driver = &Driver{}
			}
			m.stations, s.channel.stations = append(m.stations, s), append(s.channel.stations, s.id)
		}
	}
	if t.Site != nil {
		m.field, m.mcsBySNR = newField(t, options.Seed), make(map[float64]uint8)
	}
	for i, c := range m.channels {
		c.timer = int(timerKinds)*len(m.stations) + i
		m.planOthers(c)
	}
	m.connect(t)
	return m
}

// Stations returns how many stations there are.
func (m *Medium[P]) Stations() int { return len(m.stations) }

// Station returns the station of a node's interface.
func (m *Medium[P]) Station(node topology.Index, iface mesh.Iface) Station {
	return m.first[node] + Station(iface)
}

// Owner is the inverse of Station.
func (m *Medium[P]) Owner(s Station) (topology.Index, mesh.Iface) {
	return m.stations[s].node, m.stations[s].iface
}

// Channel returns a station's channel, or topology.Cable.
func (m *Medium[P]) Channel(s Station) mesh.Channel { return m.stations[s].channel.number }

// Senses returns the stations whose carrier s senses. The caller must not change it.
func (m *Medium[P]) Senses(s Station) []Station { return m.stations[s].senses }

// Queued returns how many frames a station has yet to send, those on the air included.
func (m *Medium[P]) Queued(s Station) int {
	return len(m.stations[s].outbound) + len(m.stations[s].queue)
}

// Submit advances to now and hands a frame to the driver. It reports false, and
// tells the Listener nothing, if the station's queue is full.
func (m *Medium[P]) Submit(now mesh.Time, from Station, frame Frame[P]) bool {
	m.Advance(now)
	s := &m.stations[from]
	if m.Queued(from) == MaxQueue {
		return false
	}
	if s.wired() {
		frame.Rate = mesh.Wired
	}
	if frame.Aggregate = frame.Aggregate && m.field != nil && frame.To != Broadcast; frame.Aggregate {
		frame.Rate = mesh.MCS(m.bestMCS(s, frame.To))
	}
	var e *entry[P]
	if last := len(m.spare) - 1; last >= 0 {
		e, m.spare = m.spare[last], m.spare[:last]
	} else {
		e = new(entry[P])
	}
	m.submitted++
	*e = entry[P]{Frame: frame, from: from, number: m.submitted, holds: 1}
	m.send(s, e)
	return true
}

// enqueue puts a frame in the card, behind those of its class and any that has been tried.
func (m *Medium[P]) enqueue(s *station[P], e *entry[P]) {
	i := len(s.queue)
	for i > 0 && s.queue[i-1].Class < e.Class && (s.queue[i-1].tries == 0 || s.queue[i-1].Aggregate) {
		i--
	}
	if s.queue = slices.Insert(s.queue, i, e); len(s.queue) == 1 {
		s.channel.update(m.now)
		s.channel.backlogged++
		if s.phase == waiting {
			m.arrive(s)
		}
	}
}

// Deadline returns when to call Advance next.
func (m *Medium[P]) Deadline() mesh.Time {
	_, at := m.timers.Next()
	return at
}

// Advance runs everything that is due by now, each at its own time, so a late
// caller changes nothing on the air. Inside a Listener it does nothing.
func (m *Medium[P]) Advance(now mesh.Time) {
	if m.advancing {
		return
	}
	m.advancing = true
	for id, at := m.timers.Next(); at <= now && at != mesh.Never; id, at = m.timers.Next() {
		m.now = at
		m.timers.Set(id, mesh.Never)
		m.fire(id)
	}
	m.now, m.advancing = max(m.now, now), false
}

func (m *Medium[P]) fire(timer int) {
	switch s, kind := &m.stations[timer%len(m.stations)], timerKind(timer/len(m.stations)); {
	case kind >= timerKinds:
		m.stepOthers(m.channels[timer-m.channels[0].timer])
	case kind == outboundTimer:
		m.feedCard(s)
	case kind == inboundTimer:
		m.handOverReceptions(s)
	case kind == statusTimer:
		m.handOverStatuses(s)
	case s.phase == waiting:
		m.transmit(s)
	case s.phase == sending:
		m.endFrame(s)
	default:
		m.endAck(s)
	}
}

// SetSilent cuts a node off, or joins it again. A silent node goes on sending as
// if alone; nobody hears or senses it, and it hears nobody.
func (m *Medium[P]) SetSilent(now mesh.Time, node topology.Index, silent bool) {
	m.Advance(now)
	for iface := range m.topology.Nodes[node].Channels {
		m.stations[m.Station(node, mesh.Iface(iface))].silent = silent
	}
}

// Flush drops a station's frames without calling Done. One that is on the air
// reaches nobody.
func (m *Medium[P]) Flush(now mesh.Time, from Station) {
	m.Advance(now)
	s := &m.stations[from]
	for _, t := range slices.Concat(s.outbound, s.statuses) {
		m.let(t.entry)
	}
	s.outbound, s.statuses = s.outbound[:0], s.statuses[:0]
	if len(s.queue) == 0 {
		return
	}
	s.channel.update(m.now)
	s.channel.backlogged--
	for _, e := range slices.Concat(s.queue, s.reordering) {
		m.let(e)
	}
	s.queue, s.reordering, s.failures = s.queue[:0], s.reordering[:0], 0
	if s.flushed = s.phase != waiting; !s.flushed {
		m.setTimer(airTimer, s, mesh.Never)
	}
}
