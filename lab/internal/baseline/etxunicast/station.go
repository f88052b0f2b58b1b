package etxunicast

import (
	"cmp"
	"math"
	"slices"
	"time"

	"github.com/soarmesh/soarmesh/forwarder"
	"github.com/soarmesh/soarmesh/mesh"
)

const (
	// Link state's word on a link weighs as much as priorTries tries of a full frame.
	priorTries = 4
	// Evidence gives way to newer evidence over memoryTries, and to link state's
	// word over memory. So a rate that was given up is tried again, which is all
	// the sampling that there is.
	memoryTries = 200
	memory      = 20 * time.Second
	fullFrame   = 1500
)

// link is a neighbour on one of this node's interfaces.
type link struct {
	to    mesh.NodeID
	iface mesh.Iface
}

// hop is one way to send to a neighbour.
type hop struct {
	link
	rate mesh.Rate
}

// evidence is a fading count of tries. Each counts by its length, since a short
// frame says little about a long one.
type evidence struct {
	rate         mesh.Rate
	tries, acked float64
	// spent is what the tries would have cost as full frames.
	spent float64
}

func (e *evidence) keep(share float64) {
	e.tries, e.acked, e.spent = e.tries*share, e.acked*share, e.spent*share
}

// frameCost is in microseconds, as routes are.
func frameCost(rate mesh.Rate) float64 { return forwarder.AirtimeWeight(0, 0, rate) }

// station is what MAC ACKs have shown of one link.
type station struct {
	aged  mesh.Time
	rates []evidence
	// chosen is the card's latest rate, if it chooses its own.
	chosen mesh.Rate
}

// filedUnder returns the rate whose evidence a frame adds to. It is zero where the
// rate asked for makes no difference.
func (s *station) filedUnder(asked mesh.Rate) mesh.Rate {
	if s.chosen != 0 {
		return 0
	}
	return asked
}

func (s *station) age(now mesh.Time) {
	if now > s.aged {
		share := math.Exp(-float64(now.Sub(s.aged)) / float64(memory))
		for i := range s.rates {
			s.rates[i].keep(share)
		}
		s.aged = now
	}
}

func (s *station) record(now mesh.Time, asked mesh.Rate, size int, sent forwarder.SentFrame) {
	s.age(now)
	s.chosen = sent.Rate
	i := slices.IndexFunc(s.rates, func(e evidence) bool { return e.rate == s.filedUnder(asked) })
	if i < 0 {
		i, s.rates = len(s.rates), append(s.rates, evidence{rate: s.filedUnder(asked)})
	}
	e, weight := &s.rates[i], float64(size)/fullFrame
	tries := weight * float64(sent.Tries)
	e.keep(math.Exp(-tries / memoryTries))
	e.tries += tries
	e.spent += tries * frameCost(cmp.Or(sent.Rate, asked))
	if sent.Acked {
		e.acked += weight
	}
}

// cost returns what a full frame takes until it is acknowledged, given the share
// of tries that link state expects to be.
func (s *station) cost(now mesh.Time, rate mesh.Rate, expected float64) float64 {
	s.age(now)
	var own evidence
	prior := expected
	for _, e := range s.rates {
		if e.rate == s.filedUnder(rate) {
			own = e
		} else if e.rate.Mbps() <= rate.Mbps() && e.rate.DSSS() == rate.DSSS() {
			// A rate does no better than a slower one, so one failure rules out many.
			prior = min(prior, (e.acked+priorTries*expected)/(e.tries+priorTries))
		}
	}
	return (own.spent + priorTries*frameCost(rate)) / (own.acked + priorTries*prior)
}

// aggregatedAirtime returns a frame's part of an A-MPDU, or zero if the card is not known to make any.
func (s *station) aggregatedAirtime(size int) time.Duration {
	if s.chosen == 0 {
		return 0
	}
	return s.chosen.Airtime(size) - s.chosen.Airtime(0)
}
