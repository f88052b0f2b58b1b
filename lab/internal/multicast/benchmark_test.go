package multicast

import (
	"fmt"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/soarmesh/soarmesh/lab/internal/report"
	"github.com/soarmesh/soarmesh/lab/internal/sim"
)

// Each iteration of these is one seed, so give -benchtime as a count: 20x.

func BenchmarkThesis(b *testing.B) {
	for _, nodes := range []int{20, 100} {
		for _, c := range []Contender{MORP(2), ODMRP(usualLifetime), ADMR()} {
			b.Run(fmt.Sprint(nodes, "/", c.Name), func(b *testing.B) {
				var p point
				for seed := uint64(1); b.Loop(); seed++ {
					p.outcomes = append(p.outcomes, must(Trial{c, nodes, []int{5}, time.Minute, seed}.Run(b.Context()))...)
				}
				for _, m := range measures {
					b.ReportMetric(p.sample(m.of).Mean(), m.name)
				}
			})
		}
	}
}

// BenchmarkRoofnet sends 50 kb/s from a random node to five others, in each way in
// turn. Airtime is all that the radios sent in a second, link state included.
func BenchmarkRoofnet(b *testing.B) {
	config := roofnet(b)
	ways := append(sim.Multicasts(), "unicast")
	delivery, airtime := make([]report.Sample, len(ways)), make([]report.Sample, len(ways))
	for config.Seed = 1; b.Loop(); config.Seed++ {
		s := must(sim.New(config))
		s.Run(sim.DefaultWarmUp)
		drawn := rand.New(rand.NewPCG(config.Seed, 0)).Perm(len(config.Topology.Nodes))
		var members []sim.Index
		for _, i := range drawn[1:6] {
			members = append(members, sim.Index(i))
		}
		for i, way := range ways {
			r := sendBy(s, way, sim.Index(drawn[0]), members, 30*time.Second)
			delivery[i], airtime[i] = append(delivery[i], float64(r.DeliveryRatio)), append(airtime[i], r.AirtimeSeconds/r.Seconds)
		}
	}
	for i, way := range ways {
		b.ReportMetric(100*delivery[i].Mean(), way+"-delivery")
		b.ReportMetric(airtime[i].Mean(), way+"-airtime")
	}
}
