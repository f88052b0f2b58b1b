package live

import (
	"math/rand/v2"
	"sync"
	"time"

	"github.com/soarmesh/soarmesh/lab/internal/hwsim"
	"github.com/soarmesh/soarmesh/lab/internal/medium"
	"github.com/soarmesh/soarmesh/lab/internal/netpoll"
	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/wire"
)

// Transmission is one frame on a radio channel. Each try of a unicast is one.
type Transmission struct {
	// At is when it ended, counted from the lab's start.
	At      time.Duration
	From    *Node
	Channel mesh.Channel
	Rate    mesh.Rate
	Airtime time.Duration
	// Frame is the 802.11 frame, valid only in the call.
	Frame []byte
}

// Stats counts from the lab's start.
type Stats struct {
	Elapsed time.Duration
	medium.Quiet
	// Frames and Airtime are those of all transmissions on radio channels.
	Frames  int
	Airtime time.Duration
	// Late sums how long after their end transmissions were handed to their
	// receivers. It delays the nodes, but costs the channel nothing.
	Late time.Duration
}

// air drives the medium by the clock. Events take place at the medium's own
// times, however late this process wakes, and a card's next frame contends
// from the moment that its last one ended.
type air struct {
	mu     sync.Mutex
	medium *medium.Medium[*packet]
	timer  *netpoll.Timer
	// armed is when the timer expires, and nextBeacon when the first held beacon is due.
	armed, nextBeacon mesh.Time
	start             time.Time
	// woke is the time by the clock, which the medium's events trail.
	woke mesh.Time
	fail func(error)

	cards  []*card // By station.
	byMAC  map[[6]byte]medium.Station
	radios *hwsim.Conn
	rate   mesh.Rate
	rng    *rand.Rand
	spare  []*packet

	watchers []*func(Transmission)
	stats    Stats
}

// Links that state no signal are heard at a healthy one.
const nominalSignal wire.Signal = -60

func signalOf(dBm float64) wire.Signal {
	if dBm == 0 {
		return nominalSignal
	}
	return wire.Signal(max(-127, min(-1, dBm)))
}

// lock brings the medium up to the present.
func (a *air) lock() mesh.Time {
	a.mu.Lock()
	a.woke = mesh.Time(time.Since(a.start))
	a.medium.Advance(a.woke)
	if a.nextBeacon <= a.woke {
		a.sendBeacons(a.woke)
	}
	return a.woke
}

// unlock sends what the radios have heard, and sets the timer.
func (a *air) unlock() {
	if a.radios != nil {
		a.check(a.radios.Flush())
	}
	if next := min(a.medium.Horizon(), a.nextBeacon); next != a.armed && next != mesh.Never {
		a.armed = next
		a.timer.Set(time.Duration(next) - time.Since(a.start))
	}
	a.mu.Unlock()
}

func (a *air) tick() {
	a.lock()
	a.armed = mesh.Never
	a.unlock()
}

func (a *air) check(err error) {
	if err != nil {
		a.fail(mediumLost(err))
	}
}

// send takes a frame from a node.
func (a *air) send(c *card, frame []byte, rate mesh.Rate, ticket hwsim.Ticket) {
	now := a.lock()
	defer a.unlock()
	if a.rate != 0 && !c.wired() {
		rate = a.rate
	}
	var p *packet
	if last := len(a.spare) - 1; last >= 0 {
		p, a.spare = a.spare[last], a.spare[:last]
	} else {
		p = new(packet)
	}
	p.data, p.rate, p.ticket = append(p.data[:0], frame...), rate, ticket
	if c.tap == nil && !ticket.Injected() && isBeacon(frame) {
		a.byMAC[[6]byte(frame[senderAt:])] = c.station // Its interface may have another address by now.
		a.holdBeacon(now, c, p)
	} else {
		a.submit(now, c, p)
	}
}

func (a *air) submit(now mesh.Time, c *card, p *packet) {
	frame := a.describe(c, p)
	if !c.admit(p, frame.Class) {
		a.spare = append(a.spare, p)
	} else if !a.medium.Submit(now, c.station, frame) {
		a.Freed(p)
	}
}

// describe tells the medium what a card would read from a frame. On a site the card
// takes the kernel's unicast data, chooses its rate and aggregates it.
func (a *air) describe(c *card, p *packet) medium.Frame[*packet] {
	frame := medium.Frame[*packet]{To: medium.Broadcast, Size: len(p.data), Rate: p.rate, Payload: p}
	if c.wired() {
		// The cables meet in a switch, which floods all but the addresses that it knows.
		if to, known := a.byMAC[[6]byte(p.data)]; known && a.cards[to].wired() {
			frame.To = to
		}
		return frame
	}
	frame.Injected = c.tap != nil || p.ticket.Injected()
	if frame.Class = classOf(p.data, frame.Injected); frame.Class == medium.Video && a.medium.Topology().Site == nil {
		frame.Class = medium.BestEffort
	}
	if receiver := [6]byte(p.data[receiverAt:]); c.tap == nil && !isGroup(receiver) && p.ticket.WantsAck() {
		var known bool
		if frame.To, known = a.byMAC[receiver]; !known {
			frame.To = medium.Nobody
		}
		frame.Aggregate = a.rate == 0 && isData(p.data)
	}
	return frame
}

// Aired implements medium.Listener.
func (a *air) Aired(now mesh.Time, attempt *medium.Attempt[*packet]) {
	from, p := a.cards[attempt.From], attempt.Payload
	if from.wired() {
		return
	}
	a.stats.Frames++
	a.stats.Airtime += attempt.Airtime
	a.stats.Late += a.woke.Sub(now)
	for _, watch := range a.watchers {
		(*watch)(Transmission{time.Duration(now), from.node, from.channel, attempt.Rate, attempt.Airtime, p.data})
	}
}

// Heard implements medium.Listener.
func (a *air) Heard(_ mesh.Time, _ medium.Station, frame medium.Frame[*packet], r medium.Reception) {
	p := frame.Payload
	if to := a.cards[r.Station]; to.tap != nil {
		to.write(frame, signalOf(r.Signal), false)
	} else {
		a.check(a.radios.Deliver(to.mac, p.ticket.Frequency, frame.Rate, signalOf(r.Signal), p.data))
	}
}

// Freed implements medium.Listener.
func (a *air) Freed(p *packet) {
	*p.held--
	a.spare = append(a.spare, p)
}

// Done implements medium.Listener.
func (a *air) Done(_ mesh.Time, from medium.Station, frame medium.Frame[*packet], outcome medium.Outcome) {
	if c := a.cards[from]; c.tap == nil {
		a.radios.Finish(frame.Payload.ticket, a.triesToReport(from, frame, outcome), outcome.Acked, nominalSignal)
	} else if !c.wired() {
		c.write(frame, 0, true)
	}
}

// triesToReport gives, for a frame whose rate the card chose, the fate that the
// kernel's own rate chain would have met on that link. Told of the card's tries, the
// kernel would credit them to its own rates, and think every link fast.
func (a *air) triesToReport(from medium.Station, frame medium.Frame[*packet], outcome medium.Outcome) hwsim.Chain {
	chain := frame.Payload.ticket.Chain
	if !frame.Aggregate {
		return chain.First(max(1, outcome.Tries)) // An early echo comes before any.
	}
	return chain.Until(func(rate mesh.Rate) bool {
		return outcome.Acked && a.rng.Float64() < a.medium.Forecast(from, frame.To, rate, frame.Size)
	})
}
