package topology

import (
	"math"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/soarmesh/soarmesh/mesh"
)

// sitePlan is how one kind of site is drawn.
type sitePlan struct {
	name string
	Site
	layOut func(*rand.Rand) []mesh.Position
	// shadowing is a deviation in dB.
	shadowing float64
	// joinedAt, if set, is the mean SNR of the links that must join all the nodes.
	joinedAt float64
}

var sitePlans = []sitePlan{
	// Beta leaves 3 dB between the ends.
	{name: "strong", layOut: line(3, 100),
		Site: Site{SNR100: 27, Beta: 2.4 / math.Log10(2), Fading: 2, Coherence: 100 * time.Millisecond}},
	{name: "street", layOut: line(5, 100),
		Site: Site{SNR100: 14, Beta: 3.3, Fading: 3, Coherence: 100 * time.Millisecond}},
	{name: "village", layOut: scatter(8, 700, 300), shadowing: 4, joinedAt: 8,
		Site: Site{SNR100: 20, Beta: 3, Fading: 3, Coherence: 300 * time.Millisecond}},
	{name: "forest", layOut: scatter(7, 660, 200), shadowing: 2, joinedAt: 6,
		Site: Site{SNR100: 15, Beta: 3, Fading: 6, Coherence: 30 * time.Millisecond}},
	{name: "rover", layOut: line(5, 130, mesh.Position{X: 200, Y: 60}),
		Site: Site{SNR100: 16, Beta: 3.3, Fading: 5, Coherence: 20 * time.Millisecond, Rover: &Rover{Node: 5, Metres: 375, Speed: 15}}},
}

// Sites returns the names of the outdoor sites.
func Sites() (names []string) {
	for _, plan := range sitePlans {
		names = append(names, plan.name)
	}
	return names
}

func init() {
	for _, plan := range sitePlans {
		generators[plan.name] = plan.generate
	}
}

func line(nodes int, spacing float64, others ...mesh.Position) func(*rand.Rand) []mesh.Position {
	return func(*rand.Rand) []mesh.Position { return append(lattice(1, nodes, spacing), others...) }
}

// scatter puts the first and the last node at the short sides, and numbers the nodes from west to east.
func scatter(nodes int, length, width float64) func(*rand.Rand) []mesh.Position {
	return func(rng *rand.Rand) []mesh.Position {
		east := []float64{0, length}
		for len(east) < nodes {
			east = append(east, length*rng.Float64())
		}
		var positions []mesh.Position
		for _, x := range slices.Sorted(slices.Values(east)) {
			positions = append(positions, mesh.Position{X: x, Y: width * rng.Float64()})
		}
		return positions
	}
}

func (plan sitePlan) generate(p *parameters) (*Topology, error) {
	site := plan.Site
	site.Seed = uint64(p.count("seed", 1, 0, math.MaxInt32))
	if err := p.finish(); err != nil {
		return nil, err
	}
	const stream = 0x73697465
	for rng := rand.New(rand.NewPCG(site.Seed, stream)); ; {
		site.positions = plan.layOut(rng)
		nodes := Index(len(site.positions))
		site.shadowing = make([]float64, nodes*nodes)
		for a := range nodes {
			for b := range a {
				shadow := plan.shadowing * rng.NormFloat64()
				site.shadowing[site.pair(a, b)], site.shadowing[site.pair(b, a)] = shadow, shadow
			}
		}
		if plan.joinedAt == 0 || site.joined(plan.joinedAt) {
			return site.topology(p.spec)
		}
	}
}

// joined reports whether links of a mean SNR or more lead to every node.
func (s *Site) joined(snr float64) bool {
	reached := []Index{0}
	for i := 0; i < len(reached); i++ {
		for to := range Index(len(s.positions)) {
			if !slices.Contains(reached, to) && s.MeanSNR(reached[i], to, 0) >= snr {
				reached = append(reached, to)
			}
		}
	}
	return len(reached) == len(s.positions)
}
