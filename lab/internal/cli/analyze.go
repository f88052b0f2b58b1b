package cli

import (
	"errors"
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"github.com/soarmesh/soarmesh/forwarder/candidates"
	"github.com/soarmesh/soarmesh/lab/internal/model"
	"github.com/soarmesh/soarmesh/lab/internal/model/picture"
	"github.com/soarmesh/soarmesh/lab/internal/topology"
)

func init() { addCommand(newAnalyzeCommand) }

// analyzePayload is the UDP payload that airtime and goodput are given for.
const analyzePayload = 1400

type analyzeFlags struct {
	topology                          topologyFlags
	from, to, selector, rate, picture string
	candidates, retries               int
	json, survey                      bool
}

func newAnalyzeCommand() *cobra.Command {
	var f analyzeFlags
	cmd := &cobra.Command{
		Use:   "analyze --topology T --from A --to B",
		Short: "Predict a flow's transmissions from the Markov model",
		Long: `Choose every node's candidates towards one destination, and compute how many
transmissions a packet needs, against the best single path. Losses are taken
as independent, and coordination as perfect and free.`,
		Example: `  soarlab analyze --topology diamond
  soarlab analyze --topology links.csv --from roof --to barn --candidates 3 --picture route.png`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error { return interruptible(cmd, f.run) },
	}
	f.topology.add(cmd)
	flags := cmd.Flags()
	flags.StringVar(&f.from, "from", "", "the source (default: the topology's first node)")
	flags.StringVar(&f.to, "to", "", "the destination (default: its far end)")
	flags.StringVar(&f.selector, "selector", "mts", strings.Join(candidates.Names(), ", "))
	flags.IntVar(&f.candidates, "candidates", 0, "the most candidates of a node (default: no cap, or 5 for soar)")
	flags.IntVar(&f.retries, "retries", 0, "the most times that a node sends a packet again (default: no cap)")
	flags.StringVar(&f.rate, "rate", "", "Mb/s, mcsN, or auto for each node's best (default: 6, or the topology's nearest)")
	flags.StringVar(&f.picture, "picture", "", "draw the topology and the candidates in a .png, .svg or .pdf `file`")
	flags.BoolVar(&f.json, "json", false, "print JSON")
	flags.BoolVar(&f.survey, "survey", false, "compare every selector over all pairs, in place of one flow")
	return cmd
}

// interruptible lets Ctrl-C end a computation that watches no context.
func interruptible(cmd *cobra.Command, run func(*cobra.Command) error) error {
	done := make(chan error, 1)
	go func() { done <- run(cmd) }()
	select {
	case err := <-done:
		return err
	case <-cmd.Context().Done():
		return cmd.Context().Err()
	}
}

func (f *analyzeFlags) run(cmd *cobra.Command) error {
	q := model.Question{Selector: f.selector, MaxCandidates: f.candidates, Retries: model.NoCap, Packet: model.UDP(analyzePayload)}
	for _, name := range []string{"from", "to", "selector", "retries", "picture"} {
		if f.survey && cmd.Flags().Changed(name) {
			return fmt.Errorf("--%s is for one flow, and --survey covers all; leave one of them out", name)
		}
	}
	if f.candidates < 0 {
		return fmt.Errorf("--candidates is %d; give a positive number, or 0 for no cap", f.candidates)
	}
	if cmd.Flags().Changed("retries") {
		if q.Retries = f.retries; f.retries < 0 || f.retries > model.MaxRetries {
			return fmt.Errorf("--retries is %d; give 0 to %d, or leave it out for no cap", f.retries, model.MaxRetries)
		}
	}
	if f.picture != "" {
		if err := picture.CheckPath(f.picture); err != nil {
			return err
		}
	}
	t, err := f.topology.load()
	if err != nil {
		return err
	}
	rates, err := t.ParseRates(f.rate)
	if err != nil {
		return err
	}
	g := t.Graph(rates...)
	if f.survey {
		return f.printSurvey(cmd.OutOrStdout(), g)
	}
	pair, err := t.FindPair(f.from, f.to)
	if err != nil {
		return err
	}
	if err := t.CheckPath(pair, rates...); err != nil {
		return err
	}
	q.From, q.To = pair.From, pair.To
	a, err := model.Analyze(g, q)
	if errors.Is(err, model.ErrNoRoute) {
		return noRouteError(t, pair, f.selector)
	} else if err != nil {
		return err
	}
	limit, err := model.GoodputLimit(g, q.From, q.To, q.Packet)
	if err != nil {
		return err
	}
	r := newAnalyzeReport(t, q, a, limit)
	if f.picture != "" {
		title := fmt.Sprintf("%s to %s by %s: %.2f transmissions a packet", r.From, r.To, r.Selector, r.ExpectedTransmissions)
		if r.Gain != nil {
			title += fmt.Sprintf(", a gain of %.0f%% over the ETX path", 100**r.Gain+roundingSlack)
		}
		if err := picture.Save(f.picture, title, g, a.Table, a.Chain.Loads()); err != nil {
			return err
		}
	}
	if f.json {
		return printJSON(cmd.OutOrStdout(), r)
	}
	return r.print(cmd.OutOrStdout())
}

// noRouteError explains why a selector finds nothing where links do lead.
func noRouteError(t *topology.Topology, pair topology.Pair, selector string) error {
	cause := "no path gets nearer to the destination at every hop; try --selector mts"
	switch selector {
	case "etx", "soar":
		cause = "it needs links that work both ways; add the reverse links, or try --selector mts"
	case "exor", "oapf", "lcor", "mts":
		cause = "the links deliver too little to count; check their values"
	}
	return fmt.Errorf("selector %s finds no path from %s to %s: %s", selector, t.Nodes[pair.From].Name, t.Nodes[pair.To].Name, cause)
}
