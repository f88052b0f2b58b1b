package linkstate

import "math"

const (
	// A link is advertised from minDelivery, and withdrawn below half of that.
	minDelivery = 0.08
	// A change is news when it exceeds newsDeviations standard errors. An update
	// that goes out anyway also carries those past one.
	newsDeviations = 2.5
)

// urgency is how soon a change must be flooded.
type urgency uint8

const (
	unchanged urgency = iota
	// incidental changes wait for another to carry them.
	incidental
	routine
	urgent
)

// proposal returns the delivery to advertise now. Collisions can at most halve it.
func (e *estimate) proposal() float64 {
	p := e.delivery()
	if p > 0 {
		p = max(p, e.calm/2)
	}
	if p < minDelivery/2 || e.advertised == 0 && p-e.deviation(p) < minDelivery {
		return 0
	}
	return p
}

// news says how much the estimate has moved from what is advertised.
func (e *estimate) news() urgency {
	is, was := e.proposal(), e.advertised.delivery()
	change, noise := math.Abs(is-was), e.deviation((is+was)/2)
	floor := 0.02 + 0.04*max(is, was)
	switch {
	case is == 0 && was == 0:
		return unchanged
	case change >= fairDelivery && (is == 0 || was == 0 || change > 4*noise):
		return urgent
	case is == 0 || was == 0 || change > max(floor, newsDeviations*noise):
		return routine
	case change > max(floor/2, noise):
		return incidental
	}
	return unchanged
}

// news says how soon the links from p need advertising again.
func (s *State) news(p *peer) urgency {
	most, before, after := unchanged, p.linked(), false
	for i := range p.estimates {
		e := &p.estimates[i]
		most, after = max(most, e.news()), after || e.proposal() > 0
	}
	// However weak, a link may be all that joins a node to the mesh.
	if after && !before && !s.db.isCurrent(p.id) {
		return urgent
	}
	return most
}

// linkFields brings p's advertised deliveries up to date and encodes them, each
// under the rate that it really arrives at.
func (p *peer) linkFields() (link, heardAs field) {
	var levels [256]level
	var evidence [256]float64
	var pairs, swaps []byte
	for i := range p.estimates {
		e := &p.estimates[i]
		if e.news() != unchanged {
			e.advertised = levelOf(e.proposal())
		}
		if e.advertised == 0 {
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
	subject := p.endpoint.append(nil)
	return newField(kindLink, subject, pairs), newField(kindHeardAs, subject, swaps)
}
