// Package soarctl is the program that makes keys, and shows and steers a running soard.
package soarctl

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"strings"

	"github.com/spf13/cobra"

	"github.com/soarmesh/soarmesh/internal/config"
	"github.com/soarmesh/soarmesh/internal/control"
	"github.com/soarmesh/soarmesh/internal/version"
)

// errReported is a failure that the command's output has explained.
var errReported = errors.New("see the output")

type options struct {
	client control.Client
	json   bool
}

// Run is soarctl with these arguments, which follow the program's name. It
// returns the exit status.
func Run(ctx context.Context, args []string, stdout, stderr io.Writer) int {
	root := newCommand()
	root.SetArgs(append([]string{}, args...)) // Given nil, cobra reads os.Args.
	root.SetOut(stdout)
	root.SetErr(stderr)
	err := root.ExecuteContext(ctx)
	if err == nil {
		return 0
	}
	if !errors.Is(err, errReported) {
		fmt.Fprintln(stderr, "soarctl:", control.Printable(err.Error()))
	}
	return 1
}

func newCommand() *cobra.Command {
	o := new(options)
	root := &cobra.Command{
		Use: "soarctl", Short: "Make keys, and show and steer a running soard",
		Version: version.String(), SilenceUsage: true, SilenceErrors: true,
		// Taking the arguments here keeps the complaint about a wrong command on one line.
		Args: cobra.ArbitraryArgs, SuggestionsMinimumDistance: 2,
		RunE: func(cmd *cobra.Command, args []string) error {
			if len(args) == 0 {
				return cmd.Help()
			}
			if near := cmd.SuggestionsFor(args[0]); len(near) > 0 {
				return fmt.Errorf("there is no command %q; did you mean %s?", args[0], strings.Join(near, " or "))
			}
			return fmt.Errorf("there is no command %q; see soarctl --help", args[0])
		},
	}
	root.SetFlagErrorFunc(func(cmd *cobra.Command, err error) error {
		return fmt.Errorf("%w; see %s --help", err, cmd.CommandPath())
	})
	root.PersistentFlags().StringVar(&o.client.Socket, "socket", "", "reach soard at `PATH` (default: the one in this network namespace)")
	root.PersistentFlags().BoolVar(&o.json, "json", false, "print JSON")
	neighbors := report(o, control.CommandNeighbors, "Show the nodes that this one hears, and each link's delivery",
		func(r control.Reply) []control.Neighbor { return orEmpty(r.Neighbors) }, printNeighbors)
	neighbors.Aliases = []string{"neighbours"}
	root.AddCommand(
		o.keygen(),
		report(o, control.CommandStatus, "Show the node, its interfaces, counters and airtime account",
			func(r control.Reply) *control.Status { return r.Status }, printStatus),
		neighbors,
		report(o, control.CommandRoutes, "Show each reachable node, its addresses, and the candidates toward it",
			func(r control.Reply) []control.Route { return orEmpty(r.Routes) }, printRoutes),
		report(o, control.CommandFlows, "Show the flows that start, end or pass here",
			func(r control.Reply) []control.Flow { return orEmpty(r.Flows) }, printFlows),
		report(o, control.CommandGroups, "Show the multicast groups, their members and delivery", multicastOf, printGroups),
		o.topology(), o.trace(), o.survey(), o.capture(), o.reload(), o.doctor(),
	)
	return root
}

// report makes a command that prints one part of a reply.
func report[T any](o *options, command control.Command, short string, pick func(control.Reply) T, table func(io.Writer, T)) *cobra.Command {
	return &cobra.Command{
		Use: string(command), Short: short, Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			reply, err := o.client.Ask(cmd.Context(), control.Request{Command: command})
			if err != nil {
				return err
			}
			return show(o, cmd, pick(reply), table)
		},
	}
}

func show[T any](o *options, cmd *cobra.Command, value T, table func(io.Writer, T)) error {
	if o.json {
		encoder := json.NewEncoder(cmd.OutOrStdout())
		encoder.SetIndent("", "  ")
		return encoder.Encode(value)
	}
	var text strings.Builder
	table(&text, value)
	_, err := io.WriteString(cmd.OutOrStdout(), text.String())
	return err
}

func orEmpty[T any](list []T) []T {
	if list == nil {
		return []T{}
	}
	return list
}

func (o *options) keygen() *cobra.Command {
	return &cobra.Command{
		Use: "keygen", Short: "Print a new key for a mesh", Args: cobra.NoArgs,
		Example: "  (umask 077; soarctl keygen > key)",
		RunE: func(cmd *cobra.Command, _ []string) error {
			return show(o, cmd, map[string]string{"key": config.NewKey()}, func(w io.Writer, v map[string]string) { fmt.Fprintln(w, v["key"]) })
		},
	}
}

func (o *options) reload() *cobra.Command {
	return report(o, control.CommandReload, "Have soard read its configuration and keys again",
		func(control.Reply) map[string]bool { return map[string]bool{"reloaded": true} },
		func(w io.Writer, _ map[string]bool) { fmt.Fprintln(w, "Reloaded.") })
}
