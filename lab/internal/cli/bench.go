package cli

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"path/filepath"
	"runtime"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/soarmesh/soarmesh/lab/internal/bench"
	"github.com/soarmesh/soarmesh/lab/internal/medium"
	"github.com/soarmesh/soarmesh/lab/internal/topology"
	"github.com/soarmesh/soarmesh/lab/internal/world"
)

func init() { addCommand(newBenchCommand) }

type benchFlags struct {
	suite                   bench.Suite
	topologies              []string
	kind, driver, soard     string
	report, verbose, asJSON bool
}

func newBenchCommand() *cobra.Command {
	var f benchFlags
	cmd := &cobra.Command{
		Use:   "bench",
		Short: "Measure soard beside babeld, batman-adv and 802.11s, on hwsim",
		Long: `Measure soard beside babeld, batman-adv and 802.11s, on hwsim in a QEMU guest.

The suite outdoors takes five sites with fading, hidden terminals and a driver's
delays. Unless --topology, --driver, --seed or --soard chooses, it also takes two
drivers, three layouts or seeds, and adhoc mode. The suite papers takes links of
a stated delivery, at 6 Mb/s.

Results are saved as they come. A second run measures only what is missing, and
soard again if it has changed.`,
		Example: `  soarlab bench --suite outdoors
  soarlab bench --topology village:seed=3 --driver usb --soard '--rate 12'
  soarlab bench --topology diamond --stack soard,802.11s
  soarlab bench --report --merge other/results.json`,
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
	flags.StringVar(&f.kind, "suite", "", "outdoors or papers (default that of --topology, or else papers)")
	flags.StringArrayVar(&f.topologies, "topology", nil, "outdoors, a site: "+strings.Join(topology.Sites(), ", ")+
		"; else diamond, chain, random, clean, failover, or any other `topology` (repeatable; default the suite's five)")
	flags.StringSliceVar(&f.suite.Stacks, "stack", nil, "the `stacks` to measure, of "+strings.Join(bench.Stacks(), ", ")+" (default all, but outdoors not batman-v)")
	flags.StringVar(&f.driver, "driver", "", "outdoors, the `profile` of every radio's driver: "+medium.DriverUsage()+" (default pci)")
	flags.IntVar(&f.suite.Template.Runs, "runs", 0, "runs of each measurement (default 1 outdoors, else 3)")
	flags.IntVar(&f.suite.Template.Seconds, "seconds", 0, "counted seconds in each run (default 10; outdoors 20, but 5 on strong, and whole trips of the rover)")
	flags.Uint64Var(&f.suite.Template.Seed, "seed", 1, "seed of the medium's losses, fading and backoffs")
	flags.StringVar(&f.soard, "soard", "", "more `flags` for soard, as '--protocol srcr'")
	flags.StringVar(&f.suite.Dir, "out", filepath.Join("out", "bench"), "`directory` for results.json, results.md and the plot")
	flags.IntVar(&f.suite.Parallel, "jobs", min(runtime.NumCPU(), 4), "guests to run at once, each with 1 GB of memory")
	flags.BoolVar(&f.suite.Template.TCPOnly, "tcp-only", false, "outdoors, leave out the pings; TCP starts at the same moment")
	flags.StringArrayVar(&f.suite.Merge, "merge", nil, "first add the results of another run, from its `file` or directory (repeatable)")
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

// plan fills in the suite's defaults, and checks the flags.
func (f *benchFlags) plan(given func(flag string) bool) (bench.Suite, error) {
	s := f.suite
	kind, scenarios, err := bench.Choose(f.kind, f.topologies)
	if err != nil {
		return s, err
	}
	t, usual := &s.Template, kind.Defaults()
	if !given("stack") {
		s.Stacks = kind.Stacks()
	}
	if !given("runs") {
		t.Runs = usual.Runs
	}
	t.Flags, t.Driver = strings.Fields(f.soard), usual.Driver
	if given("driver") {
		driver, err := medium.LoadDriver(f.driver)
		switch {
		case err != nil:
			return s, fmt.Errorf("--driver: %w", err)
		case kind == bench.Outdoors:
			if t.Driver = driver.Name; driver.Surveyed() {
				t.Surveyed = driver
			}
		case !driver.Ideal():
			return s, errors.New("the suite papers has only the ideal driver; leave out --driver, or give --suite outdoors or a site")
		}
	}
	if kind == bench.Outdoors && !slices.ContainsFunc([]string{"topology", "driver", "seed", "soard"}, given) {
		scenarios = bench.Standard()
	}
	switch {
	case t.TCPOnly && kind != bench.Outdoors:
		return s, errors.New("the suite papers has no --tcp-only; leave it out, or give --suite outdoors or a site")
	case t.Runs < 1 || t.Runs > 100:
		return s, errors.New("--runs is out of range; give 1 to 100")
	case given("seconds") && (t.Seconds < 2 || t.Seconds > 300):
		return s, errors.New("--seconds is out of range; give 2 to 300")
	case s.Parallel < 1:
		return s, errors.New("--jobs is out of range; give 1 or more")
	case !f.report:
		s.Scenarios = scenarios
	}
	return s, nil
}

func (f *benchFlags) run(cmd *cobra.Command) error {
	s, err := f.plan(cmd.Flags().Changed)
	if err != nil {
		return err
	}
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
	if err := results.WriteReport(s.Dir); err != nil {
		return err
	}
	fmt.Fprintf(s.Progress, "The results, the tables and the plot are in %s.\n", s.Dir)
	if f.asJSON {
		return printJSON(cmd.OutOrStdout(), results)
	}
	return results.Tables().Write(cmd.OutOrStdout(), false)
}
