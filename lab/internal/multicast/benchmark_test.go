package multicast

import (
	"math/rand/v2"
	"testing"
	"time"

	"github.com/soarmesh/soarmesh/lab/internal/report"
	"github.com/soarmesh/soarmesh/lab/internal/sim"
)

// BenchmarkRoofnet sends 50 kb/s from a random node to five others, in each way in
// turn. Airtime is all that the radios sent in a second, link state included.
// Each iteration is one seed, so give -benchtime as a count: 12x.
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
