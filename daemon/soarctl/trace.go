package soarctl

import (
	"cmp"
	"errors"
	"fmt"
	"io"

	"github.com/spf13/cobra"

	"github.com/soarmesh/soarmesh/internal/control"
)

func (o *options) trace() *cobra.Command {
	request := control.Request{Command: control.CommandTrace}
	cmd := &cobra.Command{
		Use: "trace NODE", Short: "Show the relays that packets to a node really take, with their shares",
		Args: func(_ *cobra.Command, args []string) error {
			if len(args) != 1 {
				return errors.New("trace takes one node; give its name, identity or address")
			}
			return nil
		},
		RunE: func(cmd *cobra.Command, args []string) error {
			request.Node = args[0]
			reply, err := o.client.Ask(cmd.Context(), request)
			if err == nil {
				err = show(o, cmd, reply.Trace, printTrace)
			}
			if err == nil && reply.Trace.Answered == 0 {
				return errReported
			}
			return err
		},
	}
	cmd.Flags().IntVarP(&request.Count, "count", "c", 20, fmt.Sprintf("send `N` probes, at most %d", control.MaxProbes))
	return cmd
}

func printTrace(w io.Writer, trace *control.Trace) {
	fmt.Fprintf(w, "%d of %d probes to %s were answered.\n", trace.Answered, trace.Sent, control.Printable(trace.To.String()))
	if len(trace.Paths) > 0 {
		fmt.Fprintln(w)
		t := newTable(w, "SHARE", "PROBES", "RTT", "PATH")
		for _, p := range trace.Paths {
			t.row(percent(p.Share), fmt.Sprint(p.Probes), fmt.Sprintf("%.1f ms", p.RTTMS), cmp.Or(control.Join(p.Relays, " > "), "(direct)"))
		}
		t.end()
	}
	if len(trace.Relays) > 0 {
		fmt.Fprintln(w)
		t := newTable(w, "SHARE", "PROBES", "RELAY")
		for _, r := range trace.Relays {
			t.row(percent(r.Share), fmt.Sprint(r.Probes), r.String())
		}
		t.end()
	}
}
