package medium

import (
	"math"
	"math/rand/v2"
	"time"

	"github.com/soarmesh/soarmesh/lab/internal/topology"
	"github.com/soarmesh/soarmesh/mesh"
)

// stepsPerCoherence makes one step of fading a quarter of a deviation.
const stepsPerCoherence = 32

// field holds the SNR of every link of a site. Its fading moves in fixed steps and
// has a random source of its own, so one seed gives every protocol the same weather.
type field struct {
	site  *topology.Site
	nodes topology.Index
	rng   *rand.Rand
	next  mesh.Time
	// means is by sender and then receiver, and fades by pair. Both are in dB.
	means, fades []float64
}

func newField(t *topology.Topology, seed uint64) *field {
	const odd = 0x9e3779b97f4a7c15
	n := len(t.Nodes)
	f := &field{
		nodes: topology.Index(n), rng: rand.New(rand.NewPCG((seed+1)*odd, (t.Site.Seed+1)*odd)),
		means: make([]float64, n*n), fades: make([]float64, n*(n-1)/2),
	}
	for i := range f.fades {
		f.fades[i] = t.Site.Fading * f.rng.NormFloat64()
	}
	return f
}

func (f *field) setSite(now mesh.Time, site *topology.Site) {
	f.site = site
	for node := range f.nodes {
		f.place(now, node)
	}
}

// place brings the means of a node's links up to date.
func (f *field) place(now mesh.Time, node topology.Index) {
	for other := range f.nodes {
		f.means[node*f.nodes+other] = f.site.MeanSNR(node, other, now)
		f.means[other*f.nodes+node] = f.site.MeanSNR(other, node, now)
	}
}

func (f *field) advance(now mesh.Time) {
	if now < f.next {
		return
	}
	step := f.site.Coherence / stepsPerCoherence
	keep := math.Exp(-1.0 / stepsPerCoherence)
	fresh := f.site.Fading * math.Sqrt(1-keep*keep)
	for ; f.next <= now; f.next = f.next.Add(max(step, time.Microsecond)) {
		for i, fade := range f.fades {
			f.fades[i] = keep*fade + fresh*f.rng.NormFloat64()
		}
	}
	if rover := f.site.Rover; rover != nil {
		f.place(f.next, rover.Node)
	}
}

func (f *field) mean(from, to topology.Index) float64 { return f.means[from*f.nodes+to] }

func (f *field) snr(from, to topology.Index) float64 {
	high, low := max(from, to), min(from, to)
	return f.mean(from, to) + f.fades[high*(high-1)/2+low]
}
