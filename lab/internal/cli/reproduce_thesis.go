package cli

import (
	"context"

	"github.com/soarmesh/soarmesh/lab/internal/model/thesis"
	"github.com/soarmesh/soarmesh/lab/internal/report"
)

func init() {
	for _, chapter := range thesis.Chapters() {
		addExperiment(experiment{
			name: "thesis-" + chapter.Name, title: chapter.Title,
			run: func(ctx context.Context, e effort) (report.Report, error) {
				return chapter.Run(ctx, sized(e, thesis.Layouts/4, thesis.Layouts))
			},
		})
	}
}
