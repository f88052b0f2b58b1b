package linkstate

import (
	"cmp"
	"slices"
	"sort"
	"time"

	"github.com/soarmesh/soarmesh/internal/session"
	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/wire"
)

const (
	// A weak link takes long to time out, and keeps a dead node in the graph
	// meanwhile. It goes withdrawnFactor times as soon once others have withdrawn theirs.
	withdrawnFactor = 3
	maxSilence      = 5 * time.Minute
	// The channel is congested when third parties fill this share of it. Runs of
	// losses must then be congestedTolerance times as long to end a link.
	congestedLoad      = 0.12
	congestedTolerance = 3
	// A rate that delivers less than sureDelivery is heard in the link's better moments, and flatters its signal.
	sureDelivery = 0.75
)

// neighbor is one interface of another node.
type neighbor struct {
	endpoint
	// port is where it was last heard.
	port    *port
	session session.Session
	// since is when its boot was trusted, or until then when it was first heard.
	since, lastHeard mesh.Time
	// withdrawn is when another node last withdrew a link from it.
	withdrawn mesh.Time
	// lastTraffic is when it last sent anything but link state.
	lastTraffic mesh.Time
	signal      wire.Signal
	meter       signalMeter
	// longestFade is the longest recent run of losses that ended by itself.
	longestFade time.Duration
	load        load
	congested   bool
	// station is the MAC address of its interface, where the link says.
	station mesh.NodeID
	// estimates is in order of the rate asked.
	estimates []estimate

	// From its last probe.
	interval  time.Duration
	probeRate mesh.Rate
	crowd     int
	digest    digest
	// unicastShare is the part of the channel that its unicast takes, which only the addressees hear.
	unicastShare float64
	// eagerSince is when it last began to ask for quick probes.
	eagerSince mesh.Time

	inLinks
	repair repair
	// lostRate is the fastest rate that it has lately stopped hearing well.
	lostRate mesh.Rate
	lostAt   mesh.Time
	// baseRateUntil is set when a rate from the neighbour fails, or a repair with it does.
	baseRateUntil mesh.Time
	// checked is when a probe last asked whether it had stopped hearing data.
	checked mesh.Time
}

// restart forgets what held only for the previous boot.
func (n *neighbor) restart(now mesh.Time) {
	n.since, n.repair = now, repair{}
	for i := range n.estimates {
		n.estimates[i].based = false
	}
}

// count measures a fresh frame.
func (n *neighbor) count(now mesh.Time, o *port, h wire.Header, rx wire.Reception, size int) {
	n.port, n.lastHeard = o, now
	if rx.Signal != 0 {
		n.signal = rx.Signal
	}
	n.station = cmp.Or(rx.Station, n.station)
	actual := actualRate(h, rx)
	if h.Receiver == mesh.Broadcast || n.unicastShare == 0 {
		n.addLoad(actual.Airtime(size))
	}
	if h.Receiver != mesh.Broadcast || !knownRates[h.Rate] || h.Uncounted {
		return
	}
	e := n.findOrAdd(h.Rate)
	if rx.Signal != 0 && (h.Rate == n.probeRate || e.pooled >= sureDelivery) {
		n.meter.add(rx.Signal)
	}
	unused := e.hits <= minHits || e.withheld
	if e.actual = actual; e.withheld && n.fade() < maxFade {
		e.resume()
	}
	n.longestFade = max(n.longestFade, min(e.hit(now, h, size), maxFade))
	if unused && e.hits > minHits {
		o.reviewSoon(now)
	}
}

func (n *neighbor) addLoad(airtime time.Duration) {
	n.port.load += load(airtime)
	n.load += load(airtime)
}

func actualRate(h wire.Header, rx wire.Reception) mesh.Rate {
	if knownRates[rx.Rate] && h.Rate != mesh.Wired {
		return rx.Rate
	}
	return h.Rate
}

func (n *neighbor) estimate(asked mesh.Rate) *estimate {
	for i := range n.estimates {
		if n.estimates[i].asked == asked {
			return &n.estimates[i]
		}
	}
	return nil
}

func (n *neighbor) findOrAdd(asked mesh.Rate) *estimate {
	i := sort.Search(len(n.estimates), func(i int) bool { return n.estimates[i].asked >= asked })
	if i == len(n.estimates) || n.estimates[i].asked != asked {
		n.estimates = slices.Insert(n.estimates, i, estimate{asked: asked, actual: asked})
	}
	return &n.estimates[i]
}

func (n *neighbor) forgetEstimates() {
	for i := range n.estimates {
		n.estimates[i].forget()
	}
}

// linked reports whether a link from the neighbour is advertised.
func (n *neighbor) linked() bool { return n.bestIn() > 0 }

func (n *neighbor) bestIn() float64 {
	var best level
	for i := range n.estimates {
		best = max(best, n.estimates[i].advertised)
	}
	return best.delivery()
}

func (n *neighbor) tolerance() float64 {
	if n.congested {
		return congestedTolerance
	}
	return 1
}

// silent reports whether the neighbour has missed more of the probes that it
// promised than chance explains.
func (n *neighbor) silent(now mesh.Time) bool {
	silence := now.Sub(n.lastHeard)
	if silence < 4*n.interval {
		return false
	}
	e := n.estimate(n.probeRate)
	if e == nil {
		e = &estimate{}
	}
	patience := e.patience() * n.tolerance()
	if n.withdrawn > n.lastHeard && !n.congested {
		patience /= withdrawnFactor
	}
	return silence > min(scale(n.interval, patience), max(maxSilence, 10*n.interval))
}

func (n *neighbor) review(now mesh.Time, elapsed time.Duration) {
	n.load.fade(elapsed, loadMemory)
	if now.Sub(n.lastHeard) < max(loadMemory, 4*n.interval) {
		n.addLoad(scale(elapsed, n.unicastShare))
	}
	others := (n.port.load - n.load).share(loadMemory)
	n.congested = others > congestedLoad || n.congested && others > congestedLoad/2
	n.session.Review(now, n.lastHeard)
	if moved := n.meter.review(); moved != 0 {
		shift(n.estimates, moved)
	}
	n.longestFade = scale(n.longestFade, fading(elapsed, longMemory))
	if n.linked() && n.silent(now) {
		n.forgetEstimates()
	}
	for i := range n.estimates {
		e := &n.estimates[i]
		e.fold(now, n.fade())
		e.review(elapsed, n.congested, now < n.port.prober.warmUntil)
	}
	pool(n.estimates, 0)
}
