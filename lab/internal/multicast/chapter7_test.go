package multicast

import (
	"context"
	"testing"
	"time"

	"github.com/soarmesh/soarmesh/lab/internal/parallel"
	"github.com/soarmesh/soarmesh/lab/internal/report"
)

func TestEachExperimentHasARowForEachPoint(t *testing.T) {
	z := Size{Nodes: []int{11}, Ends: []int{11}, Members: []int{2, 4}, Seeds: 1, Duration: 2 * time.Second}
	for rows, run := range map[int]func(context.Context, parallel.Runner) (report.Report, error){10: z.Retransmissions, 5: z.Density, 12: z.GroupSize} {
		r := must(run(t.Context(), parallel.Runner{Workers: 1}))
		if table := r.Tables[0]; len(table.Rows) != rows || len(table.Rows[0]) != len(table.Header) || len(r.Plots[0].Series) < 2 {
			t.Errorf("got %+v, want %d rows and a plot", r, rows)
		}
	}
}
