package topology

import (
	"fmt"
	"math"
	"slices"
	"time"

	"github.com/soarmesh/soarmesh/mesh"
)

const (
	// NoiseFloor is in dBm, for 20 MHz.
	NoiseFloor = -94
	// SenseSNR is the weakest signal that a radio on a site defers to, in dB.
	SenseSNR = 2
	// A site lists the links that deliver this much on average. The medium does
	// not go by the list, so weaker ones still carry a frame now and then.
	listedDelivery = 0.001
	listedSize     = 1500
)

// Site is the outdoor model. Each pair of nodes has a mean SNR, which follows from
// their distance and a fixed shadowing, and fades about it the same both ways.
type Site struct {
	// SNR100 is the mean SNR at 100 m in dB, and Beta the path loss exponent.
	SNR100, Beta float64
	// Fading is a deviation in dB. Its correlation falls to 1/e in Coherence.
	Fading    float64
	Coherence time.Duration
	// Seed drew the layout, and tells this site's fading from another's.
	Seed uint64
	// Rover is nil where nothing moves.
	Rover *Rover

	positions []mesh.Position
	// shadowing is in dB, by sender and then receiver.
	shadowing []float64
}

// Rover is a node that drives east from where it starts, and back, for ever.
type Rover struct {
	Node Index
	// Metres is the length of one leg, and Speed is in metres a second.
	Metres, Speed float64
}

// Position returns where a node is at a time.
func (s *Site) Position(node Index, at mesh.Time) mesh.Position {
	p := s.positions[node]
	if r := s.Rover; r != nil && r.Node == node {
		driven := math.Mod(r.Speed*time.Duration(at).Seconds(), 2*r.Metres)
		p.X += min(driven, 2*r.Metres-driven)
	}
	return p
}

// MeanSNR returns a link's SNR in dB, fading aside.
func (s *Site) MeanSNR(from, to Index, at mesh.Time) float64 {
	metres := max(1, s.Position(from, at).Distance(s.Position(to, at)))
	return s.SNR100 - 10*s.Beta*math.Log10(metres/100) + s.shadowing[s.pair(from, to)]
}

func (s *Site) pair(from, to Index) int { return int(from)*len(s.positions) + int(to) }

// MeanDelivery averages DeliveryAt over the site's fading.
func (s *Site) MeanDelivery(meanSNR float64, rate mesh.Rate, size int) float64 {
	const reach, step = 4.0, 1.0 / 16 // In deviations.
	sum, weights := 0.0, 0.0
	for z := -reach; z <= reach; z += step {
		weight := math.Exp(-z * z / 2)
		sum, weights = sum+weight*DeliveryAt(meanSNR+z*s.Fading, rate, size), weights+weight
	}
	return sum / weights
}

// Place returns the site with its nodes at these positions, and no shadowing.
func (s Site) Place(name string, positions []mesh.Position) (*Topology, error) {
	s.positions, s.shadowing = positions, make([]float64, len(positions)*len(positions))
	return s.topology(name)
}

// topology lists the site's links as they are at time zero.
func (s *Site) topology(name string) (*Topology, error) {
	nodes := numbered(len(s.positions))
	var links []Link
	for from := range Index(len(nodes)) {
		nodes[from].Position = &s.positions[from]
		for to := range Index(len(nodes)) {
			snr := s.MeanSNR(from, to, 0)
			for _, t := range thresholds {
				if delivery := s.MeanDelivery(snr, t.rate, listedSize); from != to && delivery >= listedDelivery {
					links = append(links, Link{From: from, To: to, Rate: t.rate, Delivery: delivery, Signal: NoiseFloor + snr})
				}
			}
		}
	}
	t, err := New(name, nodes, links)
	if err == nil {
		t.Site = s
	}
	return t, err
}

// without returns a copy in which nothing crosses the links.
func (s *Site) without(name string, cuts []Link) (*Site, error) {
	cut := *s
	cut.shadowing = slices.Clone(s.shadowing)
	for _, l := range cuts {
		if l.Delivery != 0 {
			return nil, fmt.Errorf("the links of %s follow from their signals, so one can only be cut; give a delivery of 0, or use another topology", name)
		}
		cut.shadowing[s.pair(l.From, l.To)] = math.Inf(-1)
	}
	return &cut, nil
}
