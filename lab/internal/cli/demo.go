package cli

import (
	"errors"
	"fmt"
	"os"

	"github.com/spf13/cobra"
	"golang.org/x/term"

	"github.com/soarmesh/soarmesh/lab/internal/demo"
	"github.com/soarmesh/soarmesh/lab/internal/world"
)

func init() { addCommand(newDemoCommand) }

// Output from inside a world is relayed, so this says whether it ends on a terminal.
const terminalVariable = "SOARLAB_TERMINAL"

func newDemoCommand() *cobra.Command {
	var hwsim bool
	cmd := &cobra.Command{
		Use:   "demo",
		Short: "Ping and TCP over a lossy diamond, by srcr and by soar, side by side",
		Args:  cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			if _, inside := world.Inside(); inside {
				return demo.Run(cmd.Context(), cmd.OutOrStdout(), os.Getenv(terminalVariable) != "")
			}
			spec := world.Spec{Kind: world.Namespaces, Programs: []string{"soard", "ping"}}
			if term.IsTerminal(int(os.Stdout.Fd())) {
				spec.Env = []string{terminalVariable + "=1"}
			}
			if !hwsim {
				err := enterWorld(cmd, spec)
				if !errors.Is(err, world.ErrNoNamespaces) {
					return err
				}
				fmt.Fprintln(cmd.ErrOrStderr(), "This user cannot run a lab in namespaces here, so the demo boots a guest.")
			}
			spec.Kind = world.Guest
			return enterWorld(cmd, spec)
		},
	}
	cmd.Flags().BoolVar(&hwsim, "hwsim", false, "run on mac80211_hwsim in a QEMU guest, not in namespaces")
	return cmd
}
