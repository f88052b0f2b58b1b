package cli

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"runtime"
	"strings"

	"github.com/spf13/cobra"

	"github.com/soarmesh/soarmesh/lab/internal/bench"
	"github.com/soarmesh/soarmesh/lab/internal/world"
)

func init() { addCommand(newBenchCommand) }

type benchFlags struct {
	suite                   bench.Suite
	topologies              []string
	soard                   string
	report, verbose, asJSON bool
}

func newBenchCommand() *cobra.Command {
	var f benchFlags
	cmd := &cobra.Command{
		Use:   "bench",
		Short: "Measure soard beside babeld, batman-adv and 802.11s, on hwsim",
		Long: `Measure soard beside babeld, batman-adv and 802.11s, on hwsim in a QEMU guest.

Results are saved as they come. A second run measures only what is missing, and
soard again if it has changed.`,
		Example: `  soarlab bench
  soarlab bench --topology diamond --stack soard,802.11s`,
		RunE: func(cmd *cobra.Command, args []string) error {
			if _, inside := world.Inside(); inside && len(args) == 1 {
				return measureJob(cmd, args[0])
			}
			if err := cobra.NoArgs(cmd, args); err != nil {
				return err
			}
			return f.run(cmd)
		},
	}
	flags := cmd.Flags()
	flags.StringArrayVar(&f.topologies, "topology", nil, "diamond, chain, random, clean, failover, or any other `topology` (repeatable; default those five)")
	flags.StringSliceVar(&f.suite.Stacks, "stack", bench.Stacks(), "the `stacks` to measure")
	flags.IntVar(&f.suite.Template.Runs, "runs", 3, "runs of each measurement")
	flags.IntVar(&f.suite.Template.Seconds, "seconds", 10, "counted seconds in each run")
	flags.Uint64Var(&f.suite.Template.Seed, "seed", 1, "seed of the medium's losses and backoffs")
	flags.StringVar(&f.soard, "soard", "", "more `flags` for soard, as '--protocol srcr'")
	flags.StringVar(&f.suite.Dir, "out", filepath.Join("out", "bench"), "`directory` for results.json, results.md and goodput.png")
	flags.IntVar(&f.suite.Parallel, "jobs", min(runtime.NumCPU(), 4), "guests to run at once, each with 1 GB of memory")
	flags.BoolVar(&f.suite.Again, "again", false, "measure even what is saved already")
	flags.BoolVar(&f.report, "report", false, "measure nothing, and report what is saved")
	flags.BoolVar(&f.verbose, "verbose", false, "show each measurement")
	flags.BoolVar(&f.asJSON, "json", false, "print JSON")
	return cmd
}

func measureJob(cmd *cobra.Command, text string) error {
	var job bench.Job
	if err := json.Unmarshal([]byte(text), &job); err != nil {
		return err
	}
	result, err := bench.Measure(cmd.Context(), job, cmd.ErrOrStderr())
	if err != nil {
		return err
	}
	return printJSON(cmd.OutOrStdout(), result)
}

func (f *benchFlags) run(cmd *cobra.Command) error {
	s := f.suite
	switch t := s.Template; {
	case t.Runs < 1 || t.Runs > 100:
		return errors.New("--runs is out of range; give 1 to 100")
	case t.Seconds < 2 || t.Seconds > 300:
		return errors.New("--seconds is out of range; give 2 to 300")
	case s.Parallel < 1:
		return errors.New("--jobs is out of range; give 1 or more")
	}
	for _, name := range f.topologies {
		scenario, err := bench.FindScenario(name)
		if err != nil {
			return err
		}
		s.Scenarios = append(s.Scenarios, scenario)
	}
	if f.report {
		s.Scenarios = nil
	} else if s.Scenarios == nil {
		s.Scenarios = bench.Scenarios()
	}
	s.Template.Flags = strings.Fields(f.soard)
	s.Args = func(job string) []string { return []string{"bench", job} }
	if s.Progress, s.Detail = cmd.ErrOrStderr(), io.Discard; f.verbose {
		s.Detail = s.Progress
	}
	results, err := s.Run(cmd.Context())
	if err != nil {
		return err
	}
	if len(results.Results) == 0 {
		return fmt.Errorf("%s holds no results; run soarlab bench without --report", s.Dir)
	}
	var picture, markdown bytes.Buffer
	tables := results.Tables()
	if err := errors.Join(results.Plot(&picture), tables.Write(&markdown, true),
		os.WriteFile(filepath.Join(s.Dir, "goodput.png"), picture.Bytes(), 0o644),
		os.WriteFile(filepath.Join(s.Dir, "results.md"), markdown.Bytes(), 0o644)); err != nil {
		return err
	}
	fmt.Fprintf(s.Progress, "The results, the tables and the plot are in %s.\n", s.Dir)
	if f.asJSON {
		return printJSON(cmd.OutOrStdout(), results)
	}
	return tables.Write(cmd.OutOrStdout(), false)
}
