package linkstate

import "math"

const (
	// A link is advertised from minDelivery, or from leastDelivery if no other
	// leads from its sender. It is withdrawn below leastDelivery.
	minDelivery   = 0.08
	leastDelivery = 0.03
	// A change is news when it exceeds newsDeviations standard errors. An update
	// that goes out anyway also carries those past one.
	newsDeviations = 2.5
	majorChange    = 0.2
)

// urgency is how soon a change must be flooded.
type urgency uint8

const (
	unchanged urgency = iota
	// incidental changes wait for another to carry them.
	incidental
	routine
	// major changes are beyond doubt, and large enough to move a route.
	major
	// Good news can wait more than bad, so a gain leaves some allowance for a loss.
	gain
	urgent
)

// proposal returns the delivery to advertise now. A new link must pass entry.
func (e *estimate) proposal(entry float64) float64 {
	p := e.pooled
	if p < leastDelivery || e.advertised == 0 && p-e.deviation(p) < entry {
		return 0
	}
	return p
}

// news says how much the estimate has moved from what is advertised.
func (e *estimate) news(entry float64) urgency {
	is, was := e.proposal(entry), e.advertised.delivery()
	change, noise := math.Abs(is-was), e.deviation((is+was)/2)
	if e.shifted {
		noise /= 3 // The signal bears the change out.
	}
	floor := 0.02 + 0.02*max(is, was)
	switch {
	case is == 0 && was == 0:
		return unchanged
	case was-is >= fairDelivery && (is == 0 || change > 4*noise):
		return urgent
	case is-was >= fairDelivery && (was == 0 || change > 4*noise):
		return gain
	case change >= majorChange && change > 4*noise:
		return major
	case is == 0 || was == 0 || e.actual != e.advertisedAt || change > max(floor, newsDeviations*noise):
		return routine
	case change > max(floor/2, noise):
		return incidental
	}
	return unchanged
}

func (g *originator) entry(n *neighbor) float64 {
	if g.db.isCurrent(n.id) || g.massStart {
		return minDelivery
	}
	return leastDelivery
}

// news says how soon the links from n need advertising again.
func (g *originator) news(n *neighbor) urgency {
	most, before, after, entry := unchanged, n.linked(), false, g.entry(n)
	fastest := 0.0
	for i := range n.estimates {
		e := &n.estimates[i]
		fastest = max(fastest, e.advertised.delivery()/float64(dataCost(e.actual)))
	}
	for i := range n.estimates {
		e := &n.estimates[i]
		news, is := e.news(entry), e.proposal(entry)
		if news == gain && is/float64(dataCost(e.actual)) <= fastest {
			news = major
		}
		most, after = max(most, news), after || is > 0
	}
	// However weak, a link may be all that joins a node to the mesh.
	if after && !before && !g.db.isCurrent(n.id) {
		return urgent
	}
	return most
}

// linkFields brings n's advertised deliveries up to date and encodes them, each
// under the rate that it really arrives at.
func (n *neighbor) linkFields(entry float64) (link, heardAs field) {
	var levels [256]level
	var evidence [256]float64
	var pairs, swaps []byte
	for i := range n.estimates {
		e := &n.estimates[i]
		if e.news(entry) != unchanged {
			e.advertised, e.advertisedAt = levelOf(e.proposal(entry)), e.actual
		}
		if e.shifted = false; e.advertised == 0 {
			continue
		}
		if e.long.sent >= evidence[e.actual] {
			levels[e.actual], evidence[e.actual] = e.advertised, e.long.sent
		}
		if e.actual != e.asked {
			swaps = append(swaps, byte(e.asked), byte(e.actual))
		}
	}
	for rate, l := range levels {
		if l > 0 {
			pairs = append(pairs, byte(rate), byte(l))
		}
	}
	subject := n.appendTo(nil)
	return newField(kindLink, subject, pairs), newField(kindHeardAs, subject, swaps)
}
