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
	armed  mesh.Time
	start  time.Time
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
	return a.woke
}

// unlock sends what the radios have heard, and sets the timer.
func (a *air) unlock() {
	if a.radios != nil {
		a.check(a.radios.Flush())
	}
	if next := a.medium.Horizon(); next != a.armed && next != mesh.Never {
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
	if a.yieldsBeacon(c, frame) || !c.push(p) {
		a.spare = append(a.spare, p)
	} else if a.medium.Queued(c.station) == 0 {
		a.submitNext(now, c)
	}
}

// yieldsBeacon makes the stations of an IBSS share one beacon an interval, as
// real ones do. On hwsim each would send its own.
func (a *air) yieldsBeacon(c *card, frame []byte) bool {
	return !c.wired() && isIBSSBeacon(frame) && a.rng.IntN(1+len(a.medium.Senses(c.station))) != 0
}

func (a *air) submitNext(now mesh.Time, c *card) {
	p := c.pop()
	if p == nil {
		return
	}
	to := medium.Broadcast
	if receiver := [6]byte(p.data[receiverAt:]); c.tap == nil && !isGroup(receiver) && p.ticket.WantsAck() {
		var known bool
		if to, known = a.byMAC[receiver]; !known {
			to = medium.Nobody
		}
	}
	a.medium.Submit(now, c.station, medium.Frame[*packet]{To: to, Size: len(p.data), Rate: p.rate, Payload: p})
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
		(*watch)(Transmission{time.Duration(now), from.node, from.channel, p.rate, attempt.Airtime, p.data})
	}
}

// Heard implements medium.Listener.
func (a *air) Heard(_ mesh.Time, _ medium.Station, frame medium.Frame[*packet], r medium.Reception) {
	p := frame.Payload
	p.rate = frame.Rate
	if to := a.cards[r.Station]; to.tap != nil {
		to.write(p, signalOf(r.Signal), false)
	} else {
		a.check(a.radios.Deliver(to.mac, p.ticket.Frequency, p.rate, signalOf(r.Signal), p.data))
	}
}

// Freed implements medium.Listener.
func (a *air) Freed(p *packet) { a.spare = append(a.spare, p) }

// Done implements medium.Listener.
func (a *air) Done(now mesh.Time, from medium.Station, frame medium.Frame[*packet], outcome medium.Outcome) {
	c, p := a.cards[from], frame.Payload
	if c.tap == nil {
		a.radios.Finish(p.ticket, outcome.Tries, outcome.Acked, nominalSignal)
	} else if !c.wired() {
		c.write(p, 0, true)
	}
	a.submitNext(now, c)
}
