package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"

	"github.com/spf13/cobra"

	"github.com/soarmesh/soarmesh/lab/internal/experiments"
	"github.com/soarmesh/soarmesh/lab/internal/parallel"
	"github.com/soarmesh/soarmesh/lab/internal/report"
)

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
			chosen, err := experiments.Find(names)
			if err != nil {
				return err
			}
			if list {
				var table report.Table
				for _, e := range chosen {
					table.Add(e.Name, e.Title)
				}
				return table.WriteText(cmd.OutOrStdout())
			}
			runner, err := output.prepare(cmd)
			if err != nil {
				return err
			}
			return reproduce(cmd.Context(), cmd.OutOrStdout(), chosen, experiments.Effort{Full: full, Runner: runner}, output)
		},
	}
	all, _ := experiments.Find(nil)
	for _, e := range all {
		cmd.ValidArgs = append(cmd.ValidArgs, e.Name)
	}
	cmd.Flags().BoolVar(&full, "full", false, "run at the papers' size, which takes minutes rather than seconds")
	cmd.Flags().BoolVar(&list, "list", false, "list the experiments")
	output.add(cmd)
	return cmd
}

func reproduce(ctx context.Context, out io.Writer, chosen []experiments.Experiment, effort experiments.Effort, output outputFlags) error {
	reports := make(map[string]report.Report)
	for _, e := range chosen {
		effort.Runner.Title = e.Name
		found, err := e.Run(ctx, effort)
		if err = cmp.Or(err, ctx.Err()); err != nil {
			return fmt.Errorf("%s: %w", e.Name, err)
		}
		if reports[e.Name] = found; !output.json {
			fmt.Fprintf(out, "## %s: %s\n\n", e.Name, e.Title)
			err = found.Write(out, output.markdown)
		}
		if err == nil && output.folder != "" {
			err = found.Save(output.folder, e.Name)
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
