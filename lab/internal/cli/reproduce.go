package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/soarmesh/soarmesh/lab/internal/parallel"
	"github.com/soarmesh/soarmesh/lab/internal/report"
)

// experiment reruns one result of a paper.
type experiment struct {
	// name is the paper's, a hyphen, and the result's: soar-diamond.
	name, title string
	run         func(ctx context.Context, e effort) (report.Report, error)
}

// effort is how much an experiment may spend, and on what.
type effort struct {
	// full asks for the paper's own size. The quick size takes seconds.
	full   bool
	runner parallel.Runner
}

// sized chooses a parameter by the effort.
func sized[T any](e effort, quick, full T) T {
	if e.full {
		return full
	}
	return quick
}

var experiments []experiment

// addExperiment is called from the init function of an experiment's own file.
func addExperiment(e experiment) { experiments = append(experiments, e) }

// findExperiments returns those with these names or of these papers; with no name, all.
func findExperiments(names []string) ([]experiment, error) {
	all := slices.SortedFunc(slices.Values(experiments), func(a, b experiment) int { return cmp.Compare(a.name, b.name) })
	if len(names) == 0 {
		return all, nil
	}
	var found []experiment
	for _, name := range names {
		before := len(found)
		for _, e := range all {
			if strings.HasPrefix(e.name+"-", strings.ToLower(name)+"-") {
				found = append(found, e)
			}
		}
		if len(found) == before {
			return nil, fmt.Errorf("unknown experiment %q; see soarlab reproduce --list", name)
		}
	}
	return found, nil
}

// outputFlags are shared by the commands that run many jobs and make a report.
type outputFlags struct {
	folder         string
	markdown, json bool
	jobs           int
}

func (f *outputFlags) add(cmd *cobra.Command) {
	flags := cmd.Flags()
	flags.StringVar(&f.folder, "out", "", "write CSV files and PNG plots to this `folder`")
	flags.BoolVar(&f.markdown, "markdown", false, "print the tables as Markdown")
	flags.BoolVar(&f.json, "json", false, "print JSON")
	flags.IntVar(&f.jobs, "jobs", 0, "runs at a time (default: one for each core)")
	cmd.MarkFlagsMutuallyExclusive("markdown", "json")
}

// prepare checks the flags before any time is spent.
func (f *outputFlags) prepare(cmd *cobra.Command) (parallel.Runner, error) {
	runner := parallel.Runner{Workers: f.jobs, Progress: cmd.ErrOrStderr(), Title: cmd.Name()}
	if f.jobs < 0 {
		return runner, errors.New("--jobs is negative; give 1 or more")
	}
	if f.folder != "" {
		return runner, report.MakeFolder(f.folder)
	}
	return runner, nil
}

func init() { addCommand(newReproduceCommand) }

func newReproduceCommand() *cobra.Command {
	var output outputFlags
	var full, list bool
	cmd := &cobra.Command{
		Use:     "reproduce [PAPER | EXPERIMENT]...",
		Short:   "Rerun the papers' experiments, and print our figures beside theirs",
		Example: "  soarlab reproduce --list\n  soarlab reproduce soar-diamond\n  soarlab reproduce --full --out results soar",
		RunE: func(cmd *cobra.Command, names []string) error {
			chosen, err := findExperiments(names)
			if err != nil {
				return err
			}
			if list {
				var table report.Table
				for _, e := range chosen {
					table.Add(e.name, e.title)
				}
				return table.WriteText(cmd.OutOrStdout())
			}
			runner, err := output.prepare(cmd)
			if err != nil {
				return err
			}
			return reproduce(cmd.Context(), cmd.OutOrStdout(), chosen, effort{full, runner}, output)
		},
	}
	for _, e := range experiments {
		cmd.ValidArgs = append(cmd.ValidArgs, e.name)
	}
	cmd.Flags().BoolVar(&full, "full", false, "run at the papers' size, which takes minutes rather than seconds")
	cmd.Flags().BoolVar(&list, "list", false, "list the experiments")
	output.add(cmd)
	return cmd
}

func reproduce(ctx context.Context, out io.Writer, chosen []experiment, effort effort, output outputFlags) error {
	reports := make(map[string]report.Report)
	for _, e := range chosen {
		effort.runner.Title = e.name
		found, err := e.run(ctx, effort)
		if err = cmp.Or(err, ctx.Err()); err != nil {
			return fmt.Errorf("%s: %w", e.name, err)
		}
		if reports[e.name] = found; !output.json {
			fmt.Fprintf(out, "## %s: %s\n\n", e.name, e.title)
			err = found.Write(out, output.markdown)
		}
		if err == nil && output.folder != "" {
			err = found.Save(output.folder, e.name)
		}
		if err != nil {
			return err
		}
	}
	if output.json {
		return printJSON(out, reports)
	}
	return nil
}
