package cli

import (
	"errors"
	"fmt"
	"path/filepath"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/soarmesh/soarmesh/lab/internal/compare"
	"github.com/soarmesh/soarmesh/lab/internal/sim"
	"github.com/soarmesh/soarmesh/lab/internal/topology"
	"github.com/soarmesh/soarmesh/mesh"
)

func init() { addCommand(newCompareCommand) }

type compareFlags struct {
	scenarioFlags
	output                                              outputFlags
	topologies, protocols, multicasts, selectors, rates []string
	baseline, maxDirect                                 string
	draw                                                compare.Draw
	seeds                                               int
}

func newCompareCommand() *cobra.Command {
	var f compareFlags
	cmd := &cobra.Command{
		Use:   "compare --topology T",
		Short: "Simulate several protocols over the same pairs and seeds",
		Long: "Simulate several protocols over the same pairs and seeds.\n\n" +
			"Every combination of --protocol, --multicast, --selector and --rate is a contender.\n" +
			"Unless --load is given, the lab's baselines get their best offered load, and the others are saturated.",
		Example: "  soarlab compare --topology diamond --protocol soar,srcr,etx-unicast\n" +
			"  soarlab compare --topology mesh.csv --pairs 100 --max-direct 30% --out results\n" +
			"  soarlab compare --topology grid --pairs 10 --flows 4 --traffic tcp",
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error { return f.run(cmd) },
	}
	f.add(cmd)
	f.output.add(cmd)
	flags := cmd.Flags()
	flags.StringArrayVar(&f.topologies, "topology", nil, topologyUsage+"; repeat for more, or give a range as in village:seed=1-10")
	flags.StringSliceVar(&f.protocols, "protocol", nil, "`list` from "+strings.Join(sim.Protocols(), ", ")+" (default soar,etx-unicast; for groups, soar)")
	flags.StringSliceVar(&f.multicasts, "multicast", nil, "`list` from "+strings.Join(sim.Multicasts(), ", "))
	flags.StringSliceVar(&f.selectors, "selector", nil, "`list` of candidate selectors")
	flags.StringSliceVar(&f.rates, "rate", nil, "list of "+rateUsage)
	flags.StringVar(&f.baseline, "baseline", "", "the `contender` that ratios are to (default: the last)")
	flags.IntVar(&f.seeds, "seeds", 0, "runs of each case (default 5, or 1 with --pairs)")
	flags.IntVar(&f.draw.Sets, "pairs", 0, "draw so many random pairs, or sets of flows, in each topology")
	flags.IntVar(&f.draw.Flows, "flows", 1, "flows at once in each set drawn")
	flags.IntVar(&f.draw.Members, "members", 0, "make each flow drawn a group of so many members")
	flags.StringVar(&f.maxDirect, "max-direct", "1", "draw only pairs with no direct link that delivers more than this `share`")
	flags.IntVar(&f.draw.MinHops, "min-hops", 1, "draw only pairs whose ETX path has at least so many hops")
	cmd.MarkFlagsMutuallyExclusive("pairs", "flow")
	cmd.MarkFlagsMutuallyExclusive("pairs", "group")
	return cmd
}

func (f *compareFlags) run(cmd *cobra.Command) error {
	for _, name := range []string{"flows", "members", "max-direct", "min-hops"} {
		if cmd.Flags().Changed(name) && f.draw.Sets == 0 {
			return fmt.Errorf("--%s is about random pairs; add --pairs with how many to draw", name)
		}
	}
	plan, err := f.plan()
	if err != nil {
		return err
	}
	baseline, err := f.findBaseline(plan.Contenders)
	if err != nil {
		return err
	}
	runner, err := f.output.prepare(cmd)
	if err != nil {
		return err
	}
	outcome, err := compare.Run(cmd.Context(), runner, plan)
	if err != nil {
		return err
	}
	found, summary := outcome.Report(baseline), outcome.Summary(baseline)
	if f.output.json {
		err = printJSON(cmd.OutOrStdout(), summary)
	} else {
		err = found.Write(cmd.OutOrStdout(), f.output.markdown)
	}
	if folder := f.output.folder; folder != "" {
		runs := summary.Table()
		err = errors.Join(err, runs.Save(filepath.Join(folder, "runs.csv")), found.Save(folder, "summary"))
	}
	return err
}

func (f *compareFlags) plan() (plan compare.Plan, err error) {
	switch d := f.draw; {
	case len(f.topologies) == 0:
		return plan, errors.New("no --topology given; name " + topologyUsage)
	case d.Sets < 0 || d.Sets > compare.MaxRuns || d.Flows < 1 || d.Flows > sim.MaxFlows || d.Members < 0 || f.seeds < 0:
		return plan, fmt.Errorf("a count is out of range; give --pairs up to %d, --flows from 1 to %d, and nothing below 0", compare.MaxRuns, sim.MaxFlows)
	}
	if f.draw.MaxDirect, err = topology.ParseShare(f.maxDirect); err != nil {
		return plan, fmt.Errorf("--max-direct %w", err)
	}
	plan = compare.Plan{Contenders: f.contenders(), Seeds: f.seeds}
	if plan.Seeds == 0 {
		if plan.Seeds = 5; f.draw.Sets > 0 {
			plan.Seeds = 1
		}
	}
	for _, given := range f.topologies {
		specs, err := topology.Expand(given)
		if err != nil {
			return plan, err
		}
		for i, spec := range specs {
			cases, err := f.cases(spec, f.seed+uint64(i*plan.Seeds), plan.Contenders)
			if err != nil {
				return plan, err
			}
			plan.Cases = append(plan.Cases, cases...)
		}
	}
	return plan, nil
}

// contenders names each combination by the parts in which they differ.
func (f *compareFlags) contenders() (all []compare.Contender) {
	if len(f.protocols) == 0 {
		if f.protocols = []string{"soar"}; len(f.groups) == 0 && f.draw.Members == 0 {
			f.protocols = append(f.protocols, "etx-unicast")
		}
	}
	for _, protocol := range f.protocols {
		searches := f.load == "" && sim.IsBaseline(protocol) && strings.EqualFold(f.traffic, string(sim.TrafficUDP))
		all = append(all, compare.Contender{Name: protocol, Protocol: protocol, BestLoad: searches})
	}
	vary := func(values []string, field func(*compare.Contender) *string) {
		var varied []compare.Contender
		for _, c := range all {
			for _, value := range values {
				next := c
				if *field(&next) = value; len(values) > 1 {
					next.Name += "/" + value
				}
				varied = append(varied, next)
			}
		}
		if len(values) > 0 {
			all = varied
		}
	}
	vary(f.multicasts, func(c *compare.Contender) *string { return &c.Multicast })
	vary(f.selectors, func(c *compare.Contender) *string { return &c.Selector })
	vary(f.rates, func(c *compare.Contender) *string { return &c.Rate })
	return all
}

func (f *compareFlags) findBaseline(contenders []compare.Contender) (int, error) {
	var names []string
	for _, c := range contenders {
		names = append(names, c.Name)
	}
	if f.baseline == "" {
		return len(names) - 1, nil
	} else if i := slices.Index(names, f.baseline); i >= 0 {
		return i, nil
	}
	return 0, fmt.Errorf("--baseline %q is not a contender; give one of %s", f.baseline, strings.Join(names, ", "))
}

// cases returns the scenarios of one topology.
func (f *compareFlags) cases(spec string, seed uint64, contenders []compare.Contender) (cases []sim.Scenario, err error) {
	t, err := topology.Load(spec)
	if err != nil {
		return nil, err
	}
	sc, err := f.scenario(t)
	if err != nil {
		return nil, err
	}
	sc.Seed = seed
	var rates []mesh.Rate
	for _, c := range contenders {
		own, err := t.ParseRates(c.Rate)
		if err != nil {
			return nil, fmt.Errorf("--rate: %w", err)
		}
		rates = append(rates, own...)
	}
	slices.Sort(rates)
	rates = slices.Compact(rates)
	sets := make([][]sim.Flow, 1)
	if f.draw.Seed = seed; f.draw.Sets > 0 {
		sets, err = f.draw.From(t, rates)
	} else if sets[0], err = f.namedFlows(t); err == nil {
		sc.Flows = sets[0]
		err = checkPaths(sc, rates)
	}
	for i := 0; i < len(sets) && err == nil; i++ {
		sc.Flows, err = f.withTraffic(sets[i])
		cases = append(cases, sc)
		// Cases that shared a seed would share the luck of one warm-up.
		sc.Seed += uint64(max(f.seeds, 1))
	}
	return cases, err
}
