package cli

import (
	"errors"
	"fmt"
	"os"
	"strings"

	"github.com/spf13/cobra"

	"github.com/soarmesh/soarmesh/forwarder/candidates"
	"github.com/soarmesh/soarmesh/lab/internal/sim"
)

func init() { addCommand(newSimCommand) }

const rateUsage = "bit rate in `MBPS`, mcsN or auto (default: auto on a site; else 6, or the topology's nearest)"

type simFlags struct {
	scenarioFlags
	topology                                  topologyFlags
	protocol, multicast, selector, rate, pcap string
	json, nodes                               bool
}

func newSimCommand() *cobra.Command {
	var f simFlags
	cmd := &cobra.Command{
		Use:   "sim --topology T",
		Short: "Run the daemon's own node on a simulated medium, in virtual time",
		Example: "  soarlab sim --topology diamond\n" +
			"  soarlab sim --topology chain:hops=6 --traffic tcp --ping --fail n3@10s\n" +
			"  soarlab sim --topology mesh.csv --flow roof:tower --protocol etx-unicast --load best --json",
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error { return f.run(cmd) },
	}
	f.topology.add(cmd)
	f.add(cmd)
	flags := cmd.Flags()
	flags.StringVar(&f.protocol, "protocol", "soar", strings.Join(sim.Protocols(), ", "))
	flags.StringVar(&f.multicast, "multicast", "", "multicast protocol: "+strings.Join(sim.Multicasts(), ", "))
	flags.StringVar(&f.selector, "selector", "", "candidate selector: "+strings.Join(candidates.Names(), ", "))
	flags.StringVar(&f.rate, "rate", "", rateUsage)
	flags.StringVar(&f.pcap, "pcap", "", "write every frame to this `file`")
	flags.BoolVar(&f.nodes, "nodes", false, "print each node's part too")
	flags.BoolVar(&f.json, "json", false, "print JSON")
	return cmd
}

func (f *simFlags) parse() (sc sim.Scenario, err error) {
	t, err := f.topology.load()
	if err != nil {
		return sc, err
	}
	if sc, err = f.scenario(t); err != nil {
		return sc, err
	}
	sc.Protocol, sc.Multicast, sc.Selector = f.protocol, f.multicast, f.selector
	if sc.Rates, err = t.ParseRates(f.rate); err != nil {
		return sc, fmt.Errorf("--rate: %w", err)
	}
	if sc.Flows, err = f.namedFlows(t); err != nil {
		return sc, err
	}
	if sc.Flows, err = f.withTraffic(sc.Flows); err != nil {
		return sc, err
	}
	if err := checkPaths(sc, sc.Rates); err != nil {
		return sc, err
	}
	return sc, sc.Check()
}

func (f *simFlags) run(cmd *cobra.Command) (err error) {
	sc, err := f.parse()
	if err != nil {
		return err
	}
	if f.pcap != "" {
		file, createErr := os.Create(f.pcap)
		if createErr != nil {
			return fmt.Errorf("--pcap: %w", createErr)
		}
		defer func() { err = errors.Join(err, file.Close()) }()
		sc.Pcap = file
	}
	result, err := sim.Run(cmd.Context(), sc)
	if err != nil {
		return err
	}
	if f.json {
		return printJSON(cmd.OutOrStdout(), result)
	}
	return simReport(sc, result, f.nodes).Write(cmd.OutOrStdout(), false)
}
