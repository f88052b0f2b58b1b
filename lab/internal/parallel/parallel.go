// Package parallel runs independent jobs on all cores, and shows their progress.
package parallel

import (
	"cmp"
	"context"
	"io"
	"os"
	"runtime"
	"time"

	"github.com/schollz/progressbar/v3"
	"golang.org/x/sync/errgroup"
	"golang.org/x/term"
)

// Runner says how to run jobs. The zero value uses all cores and shows nothing.
type Runner struct {
	Workers int
	// Progress gets a bar on a terminal, and elsewhere a line now and then.
	Progress io.Writer
	Title    string
}

// Map returns job(0) to job(n-1) in order, whatever order they ran in. The first
// error stops the rest.
func Map[T any](ctx context.Context, r Runner, n int, job func(ctx context.Context, i int) (T, error)) ([]T, error) {
	bar := r.bar(n)
	defer func() { _ = bar.Clear() }()
	results := make([]T, n)
	group, jobContext := errgroup.WithContext(ctx)
	group.SetLimit(cmp.Or(r.Workers, runtime.GOMAXPROCS(0)))
	for i := 0; i < n && jobContext.Err() == nil; i++ {
		group.Go(func() (err error) {
			results[i], err = job(jobContext, i)
			_ = bar.Add(1)
			return err
		})
	}
	if err := cmp.Or(group.Wait(), ctx.Err()); err != nil {
		return nil, err
	}
	return results, nil
}

func (r Runner) bar(n int) *progressbar.ProgressBar {
	if r.Progress == nil || n == 0 {
		return progressbar.DefaultSilent(int64(max(n, 1)))
	}
	out, pause := r.Progress, 100*time.Millisecond
	if file, ok := out.(*os.File); !ok || !term.IsTerminal(int(file.Fd())) {
		out, pause = &lineWriter{out: out, last: time.Now()}, time.Second
	}
	return progressbar.NewOptions(n,
		progressbar.OptionSetWriter(out), progressbar.OptionSetDescription(r.Title), progressbar.OptionThrottle(pause),
		progressbar.OptionShowCount(), progressbar.OptionClearOnFinish(), progressbar.OptionSetRenderBlankState(true))
}
