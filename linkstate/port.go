package linkstate

import (
	"cmp"
	"iter"
	"slices"

	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/wire"
)

// port is one of this node's interfaces.
type port struct {
	*shared
	iface          mesh.Iface
	channel        mesh.Channel
	up             bool
	abilities      Abilities
	sharedFeatures Features
	// rates is slowest first. The first is the base rate.
	rates []mesh.Rate
	sent  []sentAt
	// heardAs lists the rates that the driver is known to replace.
	heardAs     []rateSwap
	controlRate mesh.Rate
	budget

	// The senders of control frames, most urgent first. Each has a timer named at,
	// and due is no later than the first of those.
	handshaker handshaker
	prober     prober
	flooder    flooder
	repairer   repairer
	sampler    sampler
	due        mesh.Time
}

// sentAt is what an interface has sent at one rate.
type sentAt struct {
	rate  mesh.Rate
	tally wire.Tally
	// reports is how many more probes should carry the tally.
	reports int
}

func newPort(s *shared, origin *originator, iface mesh.Iface, c Interface) *port {
	rates := slices.SortedFunc(slices.Values(c.Rates), func(a, b mesh.Rate) int {
		return cmp.Or(cmp.Compare(dataCost(b), dataCost(a)), cmp.Compare(a, b))
	})
	if len(rates) == 0 {
		rates = []mesh.Rate{mesh.Rate6}
	}
	o := &port{shared: s, iface: iface, channel: c.Channel, abilities: c.Abilities, rates: slices.Compact(rates), controlRate: rates[0]}
	o.flooder.origin, o.repairer = origin, repairer{port: o, origin: origin}
	return o
}

func (o *port) setUp(now mesh.Time, up bool) {
	o.up, o.due, o.repairer.at = up, mesh.Never, mesh.Never
	o.handshaker = handshaker{port: o, at: mesh.Never}
	o.flooder = flooder{port: o, origin: o.flooder.origin, at: mesh.Never}
	if up {
		o.refill(now)
		o.startProbing(now)
		return
	}
	for n := range o.heard() {
		n.forgetEstimates()
		n.repair = repair{}
	}
	o.reviewSoon(now)
}

func (o *port) unicasts() bool { return o.abilities.Features&Unicast != 0 }

func (o *port) endpoint() endpoint { return endpoint{o.self, o.iface} }

// heard yields the neighbours that were last heard on this interface.
func (o *port) heard() iter.Seq[*neighbor] {
	return func(yield func(*neighbor) bool) {
		for _, n := range o.neighbors.all {
			if n.port == o && !yield(n) {
				return
			}
		}
	}
}

// schedule brings one of the senders' timers forward.
func (o *port) schedule(timer *mesh.Time, at mesh.Time) {
	if o.up {
		*timer = min(*timer, at)
		o.due = min(o.due, at)
	}
}

func (o *port) reschedule() {
	o.due = min(o.handshaker.at, o.prober.at, o.flooder.at, o.repairer.at, o.sampler.at)
}

func (o *port) fill(now mesh.Time, b *wire.Builder) {
	if now >= o.handshaker.at {
		o.handshaker.fill(now, b)
	}
	if b.Empty() && now >= o.prober.at {
		o.prober.fill(now, b)
	}
	if b.Empty() && now >= o.flooder.at {
		o.flooder.fill(now, b)
	}
	if b.Empty() && now >= o.repairer.at {
		o.repairer.fill(now, b)
	}
	if b.Empty() && now >= o.sampler.at {
		o.sampler.fill(now, b)
	}
	o.reschedule()
}

func (o *port) stamp(now mesh.Time, b *wire.Builder) wire.Tally {
	if o.unicasts() && b.Receiver != mesh.Broadcast {
		o.unicast += load(b.Rate.Airtime(b.Size()))
		return 0
	}
	i := slices.IndexFunc(o.sent, func(at sentAt) bool { return at.rate == b.Rate })
	if i < 0 {
		i, o.sent = len(o.sent), append(o.sent, sentAt{rate: b.Rate})
	}
	at := &o.sent[i]
	if b.Receiver == mesh.Broadcast && (!b.Uncounted || !wire.CanUncount(b.Rate)) {
		at.tally += weight(b.Size())
		at.reports = tallyReports
		if b.Packets() > 0 && b.Rate != o.rates[0] {
			o.sampler.lastFastData, o.sampler.dataRate = now, b.Rate
		}
	}
	return at.tally
}
