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
	// The channel is congested when third parties fill this share of it. Runs of
	// losses must then be congestedTolerance times as long to end a link.
	congestedLoad      = 0.15
	congestedTolerance = 3
)

// peer is one interface of a neighbour.
type peer struct {
	endpoint
	// port is where it was last heard.
	port *port
	trust
	met, lastHeard mesh.Time
	// lastTraffic is when it last sent anything but link state.
	lastTraffic mesh.Time
	signal      wire.Signal
	load        load
	// estimates is in order of the rate asked.
	estimates []estimate

	// From its last probe.
	interval  time.Duration
	probeRate mesh.Rate
	crowd     int
	digest    digest

	audience
	repair repair
	// checked is when a probe last asked whether it had stopped hearing data.
	checked mesh.Time
}

func (s *State) addPeer(now mesh.Time, e endpoint, o *port) *peer {
	if len(s.peers) >= MaxNeighbors {
		return nil
	}
	p := &peer{endpoint: e, port: o, lastHeard: now, interval: time.Second}
	s.peers, s.byEndpoint[e] = append(s.peers, p), p
	s.readAudience(now, p)
	o.crowd = max(o.crowd, s.countPeers(o)+1)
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

func (p *peer) congested() bool { return (p.port.load - p.load).share() > congestedLoad }

func (p *peer) tolerance() float64 {
	if p.congested() {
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
	return silence > scale(p.interval, e.patience()*p.tolerance())
}

func (s *State) reviewPeers(now mesh.Time, elapsed time.Duration) {
	expiry := peerExpiry
	if len(s.peers) >= MaxNeighbors {
		expiry = crowdedExpiry
	}
	s.peers = slices.DeleteFunc(s.peers, func(p *peer) bool {
		p.load.fade(elapsed)
		p.reviewChallenge(now)
		if p.linked() && p.silent(now) {
			p.forgetEstimates()
		}
		congested := p.congested()
		for i := range p.estimates {
			p.estimates[i].review(elapsed, congested)
		}
		expired := !p.linked() && now.Sub(max(p.lastHeard, p.challenge.last)) > expiry
		if expired {
			delete(s.byEndpoint, p.endpoint)
		}
		return expired
	})
}
