package soarctl

import (
	"fmt"
	"io"
	"slices"

	"github.com/spf13/cobra"

	"github.com/soarmesh/soarmesh/daemon/internal/doctor"
	"github.com/soarmesh/soarmesh/daemon/internal/links"
	"github.com/soarmesh/soarmesh/internal/control"
)

func (o *options) doctor() *cobra.Command {
	return &cobra.Command{
		Use: "doctor", Short: "Check the node, or with no daemon the machine, and give the cure for each fault", Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			reply, err := o.client.Ask(cmd.Context(), control.Request{Command: control.CommandDoctor})
			if err != nil {
				machine, errLook := doctor.Look()
				if errLook != nil {
					return fmt.Errorf("%w; and %w", err, errLook)
				}
				reply.Findings = machine.Diagnose(err)
			} else {
				reply.Findings = doctor.WithRivals(reply.Findings, links.Rivals("/proc"))
			}
			if err := show(o, cmd, reply.Findings, printFindings); err != nil {
				return err
			}
			if slices.ContainsFunc(reply.Findings, func(f control.Finding) bool { return f.Level == control.Failure }) {
				return errReported
			}
			return nil
		},
	}
}

func printFindings(w io.Writer, findings []control.Finding) {
	for _, f := range findings {
		fmt.Fprintln(w, control.Printable(fmt.Sprintf("%-8s %-11s %s%s", f.Level, f.Check, unlessZero("%s: ", f.Subject), f.Detail)))
		if f.Cure != "" {
			fmt.Fprintf(w, "%-20s cure: %s\n", "", control.Printable(f.Cure))
		}
	}
}
