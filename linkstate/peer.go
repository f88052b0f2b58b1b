package linkstate

import (
	"cmp"
	"slices"
	"time"

	"github.com/soarmesh/soarmesh/mesh"
	"github.com/soarmesh/soarmesh/wire"
)

// MaxNeighbors is the most interfaces of other nodes that a node keeps track of.
const MaxNeighbors = 128

const (
	// A neighbour is forgotten after this much silence, and sooner in a full table.
	peerExpiry    = 10 * time.Minute
	crowdedExpiry = 5 * time.Second
	// A weak link takes long to time out, and keeps a dead node in the graph
	// meanwhile. It goes abandonedHaste times as soon once others have given up too.
	abandonedHaste = 3
	maxSilence     = 5 * time.Minute
	// In a full table, a stranger has this long to answer before it gives way to another.
	strangerGrace = 500 * time.Millisecond
	// The channel is congested when third parties fill this share of it. Runs of
	// losses must then be congestedTolerance times as long to end a link.
	congestedLoad      = 0.12
	congestedTolerance = 3
)

// peer is one interface of a neighbour.
type peer struct {
	endpoint
	// port is where it was last heard.
	port *port
	trust
	// met is when its boot was trusted, or until then when it was first heard.
	met, lastHeard mesh.Time
	// abandoned is when another node last withdrew a link from it.
	abandoned mesh.Time
	// lastTraffic is when it last sent anything but link state.
	lastTraffic mesh.Time
	signal      wire.Signal
	load        load
	congested   bool
	// estimates is in order of the rate asked.
	estimates []estimate

	// From its last probe.
	interval  time.Duration
	probeRate mesh.Rate
	crowd     int
	digest    digest
	// eagerSince is when it last began to ask for quick probes.
	eagerSince mesh.Time

	audience
	repair repair
	// lostRate is the fastest rate that it has lately stopped hearing well.
	lostRate mesh.Rate
	lostAt   mesh.Time
	// waryUntil is set when a rate from the peer fails, or a repair with it does.
	waryUntil mesh.Time
	// checked is when a probe last asked whether it had stopped hearing data.
	checked mesh.Time
}

func (s *State) addPeer(now mesh.Time, e endpoint, o *port) *peer {
	if len(s.peers) >= MaxNeighbors {
		// Replays of many nodes must not lock out a real one.
		i := slices.IndexFunc(s.peers, func(p *peer) bool { return !p.trusted })
		if i < 0 || now.Sub(s.peers[i].met) < strangerGrace {
			return nil
		}
		delete(s.byEndpoint, s.peers[i].endpoint)
		s.peers = slices.Delete(s.peers, i, i+1)
	}
	p := &peer{endpoint: e, port: o, met: now, lastHeard: now, interval: time.Second}
	s.peers, s.byEndpoint[e] = append(s.peers, p), p
	s.readAudience(now, p)
	if now < o.warmUntil {
		o.crowd = max(o.crowd, s.countPeers(o)+1)
	}
	return p
}

func (s *State) countPeers(o *port) (n int) {
	for _, p := range s.peers {
		if p.port == o {
			n++
		}
	}
	return n
}

// heard counts a fresh frame.
func (s *State) heard(now mesh.Time, o *port, p *peer, h wire.Header, rx wire.Reception, size int) {
	p.port, p.lastHeard = o, now
	if rx.Signal != 0 {
		p.signal = rx.Signal
	}
	actual := actualRate(h, rx)
	airtime := actual.Airtime(size)
	o.load += load(airtime)
	p.load += load(airtime)
	if h.Receiver != mesh.Broadcast || !knownRates[h.Rate] {
		return
	}
	e := p.estimate(h.Rate)
	if e == nil {
		i, _ := slices.BinarySearchFunc(p.estimates, h.Rate, func(e estimate, r mesh.Rate) int { return cmp.Compare(e.asked, r) })
		p.estimates = slices.Insert(p.estimates, i, estimate{asked: h.Rate})
		e = &p.estimates[i]
	}
	withheld := e.hits <= minHits || e.doubted
	e.actual = actual
	e.hit(now, h, size)
	if withheld && e.hits > minHits {
		s.reviewSoon(now)
	}
}

func actualRate(h wire.Header, rx wire.Reception) mesh.Rate {
	if knownRates[rx.Rate] && h.Rate != mesh.Wired {
		return rx.Rate
	}
	return h.Rate
}

func (p *peer) estimate(asked mesh.Rate) *estimate {
	for i := range p.estimates {
		if p.estimates[i].asked == asked {
			return &p.estimates[i]
		}
	}
	return nil
}

func (p *peer) forgetEstimates() {
	for i := range p.estimates {
		p.estimates[i].forget()
	}
}

// linked reports whether a link from the peer is advertised.
func (p *peer) linked() bool { return p.bestIn() > 0 }

func (p *peer) bestIn() float64 {
	var best level
	for i := range p.estimates {
		best = max(best, p.estimates[i].advertised)
	}
	return best.delivery()
}

func (p *peer) tolerance() float64 {
	if p.congested {
		return congestedTolerance
	}
	return 1
}

// silent reports whether the peer has missed more of the probes that it
// promised than chance explains.
func (p *peer) silent(now mesh.Time) bool {
	silence := now.Sub(p.lastHeard)
	if silence < 4*p.interval {
		return false
	}
	e := p.estimate(p.probeRate)
	if e == nil {
		e = &estimate{}
	}
	patience := e.patience() * p.tolerance()
	if p.abandoned > p.lastHeard && !p.congested {
		patience /= abandonedHaste
	}
	return silence > min(scale(p.interval, patience), max(maxSilence, 10*p.interval))
}

// noteWithdrawals marks the peers that another node has just stopped hearing.
func (s *State) noteWithdrawals(now mesh.Time, changes fieldList) {
	for f := range changes.all() {
		if from, ok := f.about(kindLink); ok && !f.live() && s.byEndpoint[from] != nil {
			s.byEndpoint[from].abandoned = now
		}
	}
}

func (s *State) reviewPeers(now mesh.Time, elapsed time.Duration) {
	expiry := peerExpiry
	if len(s.peers) >= MaxNeighbors {
		expiry = crowdedExpiry
	}
	s.peers = slices.DeleteFunc(s.peers, func(p *peer) bool {
		p.load.fade(elapsed, loadMemory)
		others, was := (p.port.load - p.load).share(loadMemory), p.congested
		p.congested = others > congestedLoad || was && others > congestedLoad/2
		p.reviewChallenge(now)
		if p.linked() && p.silent(now) {
			p.forgetEstimates()
		}
		for i := range p.estimates {
			p.estimates[i].review(elapsed, p.congested, now < p.port.warmUntil)
		}
		expired := !p.linked() && now.Sub(max(p.lastHeard, p.challenge.last)) > expiry
		if expired {
			delete(s.byEndpoint, p.endpoint)
		}
		return expired
	})
}
