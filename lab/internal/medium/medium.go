// Package medium is the lab's one model of the 802.11 channel: the distributed
// coordination function over lossy directed links. It is a state machine with no
// clock of its own, so the simulator drives it in virtual time and the live labs
// in real time. It never looks inside a frame.
package medium

import (
	"cmp"
	"math/rand/v2"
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
	Seed  uint64
}

// Frame is what a station sends. Payload is the caller's own.
type Frame[P any] struct {
	// To is Broadcast, or the one station that receives and acknowledges it.
	To Station
	// Size is in bytes, from the 802.11 header up to but without the FCS.
	Size    int
	Rate    mesh.Rate
	Payload P
}

// Reception is one station hearing a frame.
type Reception struct {
	Station Station
	// Signal is in dBm, or zero if the topology does not say.
	Signal float64
}

// Attempt is one transmission of a frame.
type Attempt[P any] struct {
	Frame[P]
	From Station
	// Try counts from one.
	Try     int
	Airtime time.Duration
	// AckTime is how long a unicast frame then holds the channel for its ACK.
	AckTime time.Duration
	// Receivers are those to hand the frame to.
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
	// Done is called once for each frame that was not flushed, in the order
	// submitted, after its last Aired.
	Done(now mesh.Time, from Station, frame Frame[P], outcome Outcome)
}

// Medium carries frames with payloads of type P. It is not safe for concurrent use.
type Medium[P any] struct {
	options  Options
	listener Listener[P]
	rng      *rand.Rand
	topology *topology.Topology
	stations []station[P]
	// first holds each node's first station.
	first     []Station
	channels  []*channel
	timers    agenda.Agenda
	now       mesh.Time
	advancing bool
	attempt   Attempt[P]
}

// New returns an idle medium at time zero.
func New[P any](t *topology.Topology, options Options, listener Listener[P]) *Medium[P] {
	const stream = 0x6d656469756d
	options.Tries = cmp.Or(options.Tries, MaxTries)
	m := &Medium[P]{options: options, listener: listener, rng: rand.New(rand.NewPCG(options.Seed, stream))}
	byNumber := make(map[mesh.Channel]*channel)
	for i, n := range t.Nodes {
		m.first = append(m.first, Station(len(m.stations)))
		for iface, number := range n.Channels {
			if byNumber[number] == nil {
				byNumber[number] = &channel{number: number}
				m.channels = append(m.channels, byNumber[number])
			}
			m.stations = append(m.stations, station[P]{
				id: Station(len(m.stations)), node: topology.Index(i), iface: mesh.Iface(iface),
				channel: byNumber[number], phy: &ofdm,
			})
		}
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

// Queued returns how many frames a station holds, the one on the air included.
func (m *Medium[P]) Queued(s Station) int { return len(m.stations[s].queue) }

// Submit advances to now and queues a frame. It reports false, and never calls
// Done, if the station's queue is full.
func (m *Medium[P]) Submit(now mesh.Time, from Station, frame Frame[P]) bool {
	m.Advance(now)
	s := &m.stations[from]
	if len(s.queue) == MaxQueue {
		return false
	}
	if s.wired() {
		frame.Rate = mesh.Wired
	}
	if s.queue = append(s.queue, frame); len(s.queue) == 1 {
		s.channel.update(m.now)
		s.channel.backlogged++
		if s.phase == waiting {
			m.arrive(s)
		}
	}
	return true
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
		switch s := &m.stations[id]; s.phase {
		case waiting:
			m.transmit(s)
		case sending:
			m.endFrame(s)
		case awaitingAck:
			m.endAck(s)
		}
	}
	m.now, m.advancing = max(m.now, now), false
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
	if len(s.queue) == 0 {
		return
	}
	s.channel.update(m.now)
	s.channel.backlogged--
	clear(s.queue)
	s.queue, s.tries, s.delivered = s.queue[:0], 0, false
	if s.flushed = s.phase != waiting; !s.flushed {
		m.timers.Set(int(from), mesh.Never)
	}
}
