package experiments

import (
	"context"

	"github.com/soarmesh/soarmesh/lab/internal/experiments/thesis"
	"github.com/soarmesh/soarmesh/lab/internal/parallel"
	"github.com/soarmesh/soarmesh/lab/internal/report"
)

func init() {
	for _, chapter := range thesis.Chapters() {
		add(Experiment{"thesis-" + chapter.Name, chapter.Title, func(ctx context.Context, e Effort) (report.Report, error) {
			return chapter.Run(ctx, sized(e, thesis.Layouts/4, thesis.Layouts))
		}})
	}
	addMORP("retries", "MORP's delivery by its retransmissions (thesis, figures 7.3 and 7.4)", thesis.Size.Retransmissions)
	addMORP("density", "Multicast to five members, by density (thesis, figures 7.5 and 7.10)", thesis.Size.Density)
	addMORP("members", "Multicast by the number of members (thesis, figures 7.6 to 7.9 and 7.11 to 7.16)", thesis.Size.GroupSize)
}

func addMORP(name, title string, run func(thesis.Size, context.Context, parallel.Runner) (report.Report, error)) {
	add(Experiment{"morp-" + name, title, func(ctx context.Context, e Effort) (report.Report, error) {
		return run(sized(e, thesis.Quick(), thesis.Full()), ctx, e.Runner)
	}})
}
