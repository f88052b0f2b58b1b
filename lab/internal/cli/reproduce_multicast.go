package cli

import (
	"context"

	"github.com/soarmesh/soarmesh/lab/internal/multicast"
	"github.com/soarmesh/soarmesh/lab/internal/parallel"
	"github.com/soarmesh/soarmesh/lab/internal/report"
)

// The simulations of Darehshoorzadeh's thesis, chapter 7.
func init() {
	add := func(name, title string, run func(multicast.Size, context.Context, parallel.Runner) (report.Report, error)) {
		addExperiment(experiment{"morp-" + name, title, func(ctx context.Context, e effort) (report.Report, error) {
			return run(sized(e, multicast.Quick(), multicast.Full()), ctx, e.runner)
		}})
	}
	add("retries", "MORP's delivery by its retransmissions (thesis, figures 7.3 and 7.4)", multicast.Size.Retransmissions)
	add("density", "Multicast to five members, by density (thesis, figures 7.5 and 7.10)", multicast.Size.Density)
	add("members", "Multicast by the number of members (thesis, figures 7.6 to 7.9 and 7.11 to 7.16)", multicast.Size.GroupSize)
}
