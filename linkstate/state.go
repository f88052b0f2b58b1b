package linkstate

import (
	"cmp"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/wire"
)

// Interface is one radio or cable.
type Interface struct {
	Channel mesh.Channel
	// Rates holds one rate to fix it, several to measure them all, or mesh.Wired.
	Rates []mesh.Rate
}

// Config is what stays the same for one boot of a node.
type Config struct {
	ID   mesh.NodeID
	Boot mesh.BootID
	// Interfaces is indexed by mesh.Iface. Each starts up.
	Interfaces []Interface
	// FrameLimit is the size of the largest frame, at least 1280+wire.Headroom.
	FrameLimit int
	// Rand draws challenges, so outside a simulation it must be unpredictable.
	Rand *rand.Rand
}

// reviewInterval is how often estimates, timeouts and budgets are looked at.
const reviewInterval = 250 * time.Millisecond

// State is one node's link state.
type State struct {
	id         mesh.NodeID
	boot       mesh.BootID
	frameLimit int
	rand       *rand.Rand

	ports []*port
	// peers is in order of first hearing.
	peers      []*peer
	byEndpoint map[endpoint]*peer

	db     database
	origin origin
	view   view

	advanced, reviewed, reviewAt mesh.Time
	scratch                      []byte
}

// port is the state of one of this node's interfaces.
type port struct {
	iface   mesh.Iface
	channel mesh.Channel
	up      bool
	// rates is slowest first. The first is the base rate.
	rates []mesh.Rate
	sent  []sentAt
	// heardAs lists the rates that the driver is known to replace.
	heardAs     []rateSwap
	controlRate mesh.Rate

	// due is no later than the first time at which Fill has work.
	due mesh.Time
	budget
	prober
	greeter
	flooder
	repairAt, nextCompare mesh.Time
}

// New returns the state of a node that has just started and knows no one.
func New(now mesh.Time, cfg Config) *State {
	s := &State{
		id: cfg.ID, boot: cfg.Boot, frameLimit: cmp.Or(cfg.FrameLimit, 1280+wire.Headroom), rand: cfg.Rand,
		byEndpoint: map[endpoint]*peer{}, db: newDatabase(cfg.ID),
		advanced: now - 1, reviewed: now, reviewAt: now.Add(reviewInterval),
	}
	for i, c := range cfg.Interfaces[:min(len(cfg.Interfaces), mesh.MaxIfaces)] {
		rates := slices.Clone(c.Rates)
		if len(rates) == 0 {
			rates = []mesh.Rate{mesh.Rate6}
		}
		slices.SortFunc(rates, func(a, b mesh.Rate) int { return cmp.Or(cmp.Compare(dataCost(b), dataCost(a)), cmp.Compare(a, b)) })
		s.ports = append(s.ports, &port{iface: mesh.Iface(i), channel: c.Channel, rates: slices.Compact(rates), controlRate: rates[0]})
		s.SetInterfaceUp(now, mesh.Iface(i), true)
	}
	s.origin.start(now)
	s.originate(now)
	s.publish(now)
	return s
}

// SetInterfaceUp starts or stops an interface. Stopping withdraws the links
// that arrive on it.
func (s *State) SetInterfaceUp(now mesh.Time, iface mesh.Iface, up bool) {
	o := s.port(iface)
	if o == nil || o.up == up {
		return
	}
	o.up, o.due, o.repairAt = up, mesh.Never, mesh.Never
	o.greeter, o.flooder = greeter{greetAt: mesh.Never}, flooder{floodAt: mesh.Never}
	if up {
		o.refill(now)
		s.startProbing(now, o)
		return
	}
	for _, p := range s.peers {
		if p.port == o {
			p.forgetEstimates()
			p.repair = repair{}
		}
	}
	s.reviewSoon(now)
}

func (s *State) port(iface mesh.Iface) *port {
	if int(iface) >= len(s.ports) {
		return nil
	}
	return s.ports[iface]
}

// schedule brings one of the port's timers forward.
func (o *port) schedule(timer *mesh.Time, at mesh.Time) {
	if o.up {
		*timer = min(*timer, at)
		o.due = min(o.due, at)
	}
}

// Deadline returns when to call Advance, and then Fill, next.
func (s *State) Deadline() mesh.Time {
	deadline := min(s.reviewAt, s.origin.due, s.view.due)
	for _, o := range s.ports {
		// What was due at the last Advance waits for room in the card, not for time.
		if o.due > s.advanced {
			deadline = min(deadline, o.due)
		}
	}
	return deadline
}

// Advance runs the timers that are due.
func (s *State) Advance(now mesh.Time) {
	s.advanced = now
	if now >= s.reviewAt {
		s.review(now)
	}
	if now >= s.origin.due {
		s.originate(now)
	}
	if now >= s.view.due {
		s.publish(now)
	}
}

func (s *State) reviewSoon(now mesh.Time) {
	s.reviewAt = min(s.reviewAt, max(now, s.reviewed.Add(reviewInterval/10)))
}

func (s *State) review(now mesh.Time) {
	elapsed := now.Sub(s.reviewed)
	s.reviewed, s.reviewAt = now, now.Add(reviewInterval)
	for _, o := range s.ports {
		o.load.fade(elapsed, loadMemory)
	}
	s.origin.churn.fade(elapsed, churnMemory)
	s.reviewPeers(now, elapsed)
	for _, o := range s.ports {
		if o.up {
			s.reviewCrowd(now, o)
			s.reviewRates(now, o)
		}
	}
	s.db.age(now)
	s.reviewAdvertisement(now)
}

// between returns a random time from lo to hi after now.
func (s *State) between(now mesh.Time, lo, hi time.Duration) mesh.Time {
	return now.Add(lo + time.Duration(s.rand.Int64N(int64(hi-lo)+1)))
}

// about returns a time about d after now. The jitter keeps nodes out of step.
func (s *State) about(now mesh.Time, d time.Duration) mesh.Time { return s.between(now, d*3/4, d*5/4) }

func scale(d time.Duration, by float64) time.Duration { return time.Duration(float64(d) * by) }
