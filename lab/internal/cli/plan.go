package cli

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/soarmesh/soarmesh/lab/internal/model"
	"github.com/soarmesh/soarmesh/lab/internal/model/picture"
	"github.com/soarmesh/soarmesh/lab/internal/topology"
)

func init() { addCommand(newPlanCommand) }

type planFlags struct {
	distance, beta, sigma, power, threshold, frequency float64
	candidates                                         int
	radio, placement, csv, picture                     string
	json                                               bool
}

func newPlanCommand() *cobra.Command {
	var f planFlags
	cmd := &cobra.Command{
		Use:   "plan --distance METRES",
		Short: "Place relays between two points, for a propagation model",
		Long: `Compute, for log-normal shadowing, where a node's candidates should stand, bounds
on the transmissions that a packet needs over a distance, and placements of
relays along the line that come near the lower bound.`,
		Example: `  soarlab plan --distance 500 --candidates 3
  soarlab plan --distance 900 --power 20 --threshold -82 --frequency 2437 --beta 3 --csv line.csv`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error { return interruptible(cmd, f.run) },
	}
	flags := cmd.Flags()
	flags.Float64Var(&f.distance, "distance", 300, "`metres` from the source to the destination")
	flags.IntVar(&f.candidates, "candidates", 3, "the most candidates of a node")
	flags.Float64Var(&f.beta, "beta", 2.7, "the path loss `exponent`: 2 in free space, 2.7 to 5 in a town")
	flags.Float64Var(&f.sigma, "sigma", 6, "the shadowing's deviation in `dB`")
	flags.StringVar(&f.radio, "radio", "ns2", "take power, threshold and frequency from ns2 or glomosim")
	flags.Float64Var(&f.power, "power", 0, "the power sent in `dBm`, with both antennas' gains added (default: the radio's)")
	flags.Float64Var(&f.threshold, "threshold", 0, "the power needed to receive, in `dBm` (default: the radio's)")
	flags.Float64Var(&f.frequency, "frequency", 0, "the frequency in `MHz` (default: the radio's)")
	flags.StringVar(&f.placement, "placement", "half", "the placement for --csv and --picture: "+strings.Join(placementNames(), ", "))
	flags.StringVar(&f.csv, "csv", "", "write the placement's links to a topology `file`, for analyze and sim")
	flags.StringVar(&f.picture, "picture", "", "draw the placement in a .png, .svg or .pdf `file`")
	flags.BoolVar(&f.json, "json", false, "print JSON")
	return cmd
}

func (f *planFlags) check(cmd *cobra.Command) error {
	for _, r := range []struct {
		name               string
		value, least, most float64
	}{
		{"distance", f.distance, 1, 100_000}, {"candidates", float64(f.candidates), 1, 32},
		{"beta", f.beta, 1, 10}, {"sigma", f.sigma, 0.5, 30},
		{"power", f.power, -30, 90}, {"threshold", f.threshold, -150, 0}, {"frequency", f.frequency, 30, 100_000},
	} {
		if cmd.Flags().Changed(r.name) && !(r.value >= r.least && r.value <= r.most) {
			return fmt.Errorf("--%s is %v; give %v to %v", r.name, r.value, r.least, r.most)
		}
	}
	if !slices.Contains(placementNames(), f.placement) {
		return fmt.Errorf("--placement is %q; give one of %s", f.placement, strings.Join(placementNames(), ", "))
	}
	if f.picture != "" {
		return picture.CheckPath(f.picture)
	}
	return nil
}

func (f *planFlags) propagation(cmd *cobra.Command) (s topology.Shadowing, err error) {
	switch strings.ToLower(f.radio) {
	case "ns2":
		s = topology.NS2(f.beta, f.sigma)
	case "glomosim":
		s = topology.GloMoSim(f.beta, f.sigma)
	default:
		return s, fmt.Errorf("--radio is %q; give ns2 or glomosim", f.radio)
	}
	watts := func(dBm float64) float64 { return math.Pow(10, dBm/10-3) }
	if cmd.Flags().Changed("power") {
		s.Power = watts(f.power)
	}
	if cmd.Flags().Changed("threshold") {
		s.Threshold = watts(f.threshold)
	}
	if cmd.Flags().Changed("frequency") {
		s.Frequency = f.frequency * 1e6
	}
	if s.Delivery(1) < 0.9 {
		return s, errors.New("this radio does not reach one metre; check that --power and --threshold are in dBm, and --frequency in MHz")
	}
	if model.NewLine(s.Delivery, f.distance, 1).Steps()[0].Distance > 1e7 {
		return s, errors.New("this radio reaches over 10,000 km; raise --beta, or lower --sigma or --power")
	}
	return s, nil
}

func (f *planFlags) run(cmd *cobra.Command) error {
	if err := f.check(cmd); err != nil {
		return err
	}
	s, err := f.propagation(cmd)
	if err != nil {
		return err
	}
	r := newPlanReport(s, f.distance, f.candidates)
	if f.csv != "" || f.picture != "" {
		if err := r.Placements[slices.Index(placementNames(), f.placement)].save(s, f.csv, f.picture); err != nil {
			return err
		}
	}
	if f.json {
		return printJSON(cmd.OutOrStdout(), r)
	}
	return r.print(cmd.OutOrStdout())
}
