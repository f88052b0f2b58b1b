package bench

import (
	"bytes"
	"context"
	"crypto/sha256"
	"encoding/json"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"sync"

	"golang.org/x/sync/errgroup"

	"github.com/soarmesh/soarmesh/lab/internal/report"
	"github.com/soarmesh/soarmesh/lab/internal/world"
)

// ResultsFile is where a suite keeps its results, in its directory.
const ResultsFile = "results.json"

// Suite is a set of jobs.
type Suite struct {
	Scenarios []Scenario
	Stacks    []string
	// Template gives the runs, seconds, seed, driver and soard's flags. With no seconds each
	// job has its default.
	Template Job
	Dir      string
	// Merge names other runs, whose results join Dir's first.
	Merge []string
	// Again measures even what Dir already holds.
	Again bool
	// Parallel is how many guests run at once. It does not change the figures.
	Parallel int
	// Args returns those with which this program, in a guest, prints Measure's result.
	Args func(job string) []string
	// Progress gets a line for each job, and Detail one for each measurement.
	Progress, Detail io.Writer
}

// Run measures what Dir lacks, saving as it goes, and returns all that Dir then holds.
func (s Suite) Run(ctx context.Context) (Results, error) {
	path := filepath.Join(s.Dir, ResultsFile)
	results, err := Load(path)
	if err != nil {
		return results, err
	}
	for _, other := range s.Merge {
		if err := results.merge(other); err != nil {
			return results, err
		}
	}
	jobs, err := s.plan(results)
	if err != nil {
		return results, err
	}
	if err := report.MakeFolder(s.Dir); err != nil {
		return results, err
	}
	if len(s.Merge) > 0 {
		if err := results.save(path); err != nil {
			return results, err
		}
	}
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(s.Parallel)
	var mu sync.Mutex
	for i, job := range jobs {
		group.Go(func() error {
			if err := ctx.Err(); err != nil {
				return err
			}
			fmt.Fprintf(s.Progress, "[%d/%d] %s\n", i+1, len(jobs), job)
			result, err := s.measure(ctx, job)
			if err != nil {
				return err
			}
			mu.Lock()
			defer mu.Unlock()
			results.put(result)
			return results.save(path)
		})
	}
	return results, group.Wait()
}

func (s Suite) plan(saved Results) (jobs []Job, err error) {
	for _, scenario := range s.Scenarios {
		for _, layout := range scenario.Layouts {
			for _, name := range s.Stacks {
				job := scenario.job(s.Template, layout)
				job.Stack = name
				if err := job.prepare(); err != nil {
					return nil, err
				}
				for _, job.McastRate = range job.kind().mcastRates(name) {
					// Scenarios that differ only in soard's flags share their peers.
					planned := slices.ContainsFunc(jobs, job.serves)
					if old := saved.find(job); !planned && (s.Again || old == nil || !old.serves(job)) {
						jobs = append(jobs, job)
					}
				}
			}
		}
	}
	return jobs, nil
}

// prepare finds a job's programs now, rather than half an hour into the run.
func (j *Job) prepare() error {
	s, err := findStack(j.Stack)
	if err != nil {
		return err
	}
	for _, name := range s.programs {
		path, err := world.FindProgram(name)
		if err != nil {
			return err
		}
		if name == "soard" {
			program, err := os.ReadFile(path)
			if err != nil {
				return err
			}
			j.Build = fmt.Sprintf("%.8x", sha256.Sum256(program))
		}
	}
	if j.Stack != Soard || len(j.Flags) == 0 {
		j.Flags = nil
	}
	return nil
}

func (s Suite) measure(ctx context.Context, job Job) (result Result, err error) {
	stack, err := findStack(job.Stack)
	if err != nil {
		return result, err
	}
	text, err := json.Marshal(job)
	if err != nil {
		return result, err
	}
	var stdout bytes.Buffer
	var stderr world.Tail
	spec := world.Spec{
		Kind: world.Guest, Args: s.Args(string(text)), Modules: stack.modules, Vectors: job.kind() != Papers,
		Programs: append([]string{"iperf3", "ping"}, stack.programs...),
		Stdout:   &stdout, Stderr: io.MultiWriter(&stderr, s.Detail),
	}
	if _, err := os.Stat(job.Layout); err == nil && job.kind() == Papers {
		spec.Inputs = []string{job.Layout}
	}
	cpu, err := world.Run(ctx, spec)
	if ctx.Err() != nil {
		return result, ctx.Err()
	}
	if err == nil {
		err = json.Unmarshal(stdout.Bytes(), &result)
	}
	if err != nil {
		return result, fmt.Errorf("%s: %w\n%s", job, err, stderr.String())
	}
	result.HostCPU = cpu.Seconds()
	return result, nil
}
