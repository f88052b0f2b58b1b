package topology

import (
	"fmt"
	"math"
	"slices"

	"github.com/soarmesh/soarmesh/mesh"
)

// Shadowing is the log-normal propagation model of Darehshoorzadeh's thesis,
// appendix B, with antenna gains and system loss of one.
type Shadowing struct {
	// Beta is the path loss exponent, and Sigma the deviation in dB.
	Beta, Sigma float64
	// Power is sent and Threshold is needed, both in watts. Frequency is in hertz.
	Power, Threshold, Frequency float64
	// MinDelivery is the weakest link that counts as one.
	MinDelivery float64
	// ByRate makes Threshold hold for 6 Mb/s, and raises it for each faster rate.
	ByRate bool
}

const (
	lightSpeed = 3e8
	// How far below its reception threshold ns-2's radio still senses a carrier, in dB.
	senseMargin = 13.7
)

// NS2 returns the model with ns-2's default radio.
func NS2(beta, sigma float64) Shadowing {
	return Shadowing{Beta: beta, Sigma: sigma, Power: 0.28183815, Threshold: 3.652e-10, Frequency: 914e6, MinDelivery: 0.001}
}

// GloMoSim returns the model with GloMoSim's default radio.
func GloMoSim(beta, sigma float64) Shadowing {
	return Shadowing{Beta: beta, Sigma: sigma, Power: 0.03162278, Threshold: 7.943282e-12, Frequency: 2400e6, MinDelivery: 0.001}
}

// rateMargins holds how many dB more than 6 Mb/s each rate needs: the steps
// between IEEE 802.11's minimum receiver sensitivities.
var rateMargins = []struct {
	rate   mesh.Rate
	margin float64
}{
	{mesh.Rate6, 0}, {mesh.Rate9, 1}, {mesh.Rate12, 3}, {mesh.Rate18, 5},
	{mesh.Rate24, 8}, {mesh.Rate36, 12}, {mesh.Rate48, 16}, {mesh.Rate54, 17},
	{mesh.MCS(0), 0}, {mesh.MCS(1), 3}, {mesh.MCS(2), 5}, {mesh.MCS(3), 8},
	{mesh.MCS(4), 12}, {mesh.MCS(5), 16}, {mesh.MCS(6), 17}, {mesh.MCS(7), 18},
}

func dBm(watts float64) float64 { return 10*math.Log10(watts) + 30 }

// Signal returns the mean received power in dBm. Nearer than the reference
// distance of one metre it grows no further.
func (s Shadowing) Signal(metres float64) float64 {
	aperture := lightSpeed / s.Frequency / (4 * math.Pi)
	return dBm(s.Power*aperture*aperture) - 10*s.Beta*math.Log10(max(metres, 1))
}

// Delivery returns the chance that a frame crosses a distance.
func (s Shadowing) Delivery(metres float64) float64 {
	return s.chance(s.Signal(metres) - dBm(s.Threshold))
}

// chance returns how often shadowing leaves something of a margin in dB.
func (s Shadowing) chance(margin float64) float64 {
	if s.Sigma == 0 && margin == 0 {
		return 1
	}
	return math.Erfc(-margin/s.Sigma/math.Sqrt2) / 2
}

// distance returns where the mean power is a margin in dB above the threshold.
func (s Shadowing) distance(margin float64) float64 {
	return math.Pow(10, (s.Signal(1)-dBm(s.Threshold)-margin)/(10*s.Beta))
}

// SenseRange returns how far a radio senses another's carrier.
func (s Shadowing) SenseRange() float64 { return s.distance(-senseMargin) }

// Place returns the topology of nodes n0, n1 and so on at these positions.
func Place(name string, positions []mesh.Position, model Shadowing) (*Topology, error) {
	return model.connect(name, numbered(len(positions)), positions)
}

// Moved returns a copy with the nodes at other positions, and the links that follow.
func (t *Topology) Moved(positions []mesh.Position) (*Topology, error) {
	if t.Propagation == nil {
		return nil, fmt.Errorf("the links of %s do not follow from positions, so its nodes cannot move; use random, or chain or grid with spacing=", t.Name)
	}
	moved, err := t.Propagation.connect(t.Name, slices.Clone(t.Nodes), positions)
	if err == nil {
		moved.Ends = t.Ends
	}
	return moved, err
}

func (s Shadowing) connect(name string, nodes []Node, positions []mesh.Position) (*Topology, error) {
	positions = slices.Clone(positions)
	reach := math.Inf(1)
	if s.MinDelivery > 0 && s.MinDelivery < 1 {
		reach = s.distance(-s.Sigma * math.Sqrt2 * math.Erfcinv(2*s.MinDelivery))
	}
	var links []Link
	for a, p := range positions {
		nodes[a].Position = &positions[a]
		for b, q := range positions {
			if a != b && math.Abs(p.X-q.X) <= reach && math.Abs(p.Y-q.Y) <= reach {
				links = s.appendLinks(links, Link{From: Index(a), To: Index(b), Signal: s.Signal(p.Distance(q))})
			}
		}
		if len(links) > MaxLinks {
			return nil, fmt.Errorf("%s: %w", name, errTooManyLinks)
		}
	}
	t, err := New(name, nodes, links)
	if err == nil {
		t.Propagation = &s
	}
	return t, err
}

func (s Shadowing) appendLinks(links []Link, l Link) []Link {
	add := func(rate mesh.Rate, margin float64) {
		l.Rate, l.Delivery = rate, s.chance(l.Signal-dBm(s.Threshold)-margin)
		if l.Delivery > 0 && l.Delivery >= s.MinDelivery {
			links = append(links, l)
		}
	}
	if !s.ByRate {
		add(0, 0)
		return links
	}
	for _, r := range rateMargins {
		add(r.rate, r.margin)
	}
	return links
}
