package thesis

import (
	"context"
	"fmt"
	"testing"
	"time"

	"github.com/soarmesh/soarmesh/lab/internal/multicast"
	"github.com/soarmesh/soarmesh/lab/internal/parallel"
	"github.com/soarmesh/soarmesh/lab/internal/report"
)

func TestEachExperimentHasARowForEachPoint(t *testing.T) {
	z := Size{Nodes: []int{11}, Ends: []int{11}, Members: []int{2, 4}, Seeds: 1, Duration: 2 * time.Second}
	for rows, run := range map[int]func(context.Context, parallel.Runner) (report.Report, error){10: z.Retransmissions, 5: z.Density, 12: z.GroupSize} {
		r, err := run(t.Context(), parallel.Runner{Workers: 1})
		if err != nil {
			t.Fatal(err)
		}
		if table := r.Tables[0]; len(table.Rows) != rows || len(table.Rows[0]) != len(table.Header) || len(r.Plots[0].Series) < 2 {
			t.Errorf("got %+v, want %d rows and a plot", r, rows)
		}
	}
}

// Each iteration is one seed, so give -benchtime as a count: 20x.
func BenchmarkThesis(b *testing.B) {
	for _, nodes := range []int{20, 100} {
		for _, c := range []multicast.Contender{multicast.MORP(2), multicast.ODMRP(usualLifetime), multicast.ADMR()} {
			b.Run(fmt.Sprint(nodes, "/", c.Name), func(b *testing.B) {
				var p point
				for seed := uint64(1); b.Loop(); seed++ {
					outcomes, err := multicast.Trial{Contender: c, Nodes: nodes, Members: []int{5}, Duration: time.Minute, Seed: seed}.Run(b.Context())
					if err != nil {
						b.Fatal(err)
					}
					p.outcomes = append(p.outcomes, outcomes...)
				}
				for _, m := range measures {
					b.ReportMetric(p.sample(m.of).Mean(), m.name)
				}
			})
		}
	}
}
