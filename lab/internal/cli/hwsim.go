package cli

import (
	"github.com/spf13/cobra"

	"github.com/soarmesh/soarmesh/lab/internal/world"
)

func init() { addCommand(newHwsimCommand) }

func newHwsimCommand() *cobra.Command {
	var (
		f    liveFlags
		host bool
		spec = world.Spec{Kind: world.Guest}
	)
	cmd := &cobra.Command{
		Use:   "hwsim [flags] [-- COMMAND...]",
		Short: "Run soard on mac80211_hwsim radios, with the lab as their medium",
		Long: "Run an unmodified soard for each node of a topology, on mac80211_hwsim radios.\n" +
			"Unless told to use the host's module, it boots Debian's kernel in QEMU, which\nneeds neither KVM nor privileges.\n" + liveHelp,
		Example: `  soarlab hwsim --topology chain -- ping -c 5 dst
  soarlab hwsim --script test.sh --program tcpdump --pcap air.pcap
  sudo soarlab hwsim --host`,
		RunE: func(cmd *cobra.Command, args []string) error {
			if host {
				spec.Kind = world.HostHwsim
			}
			return f.run(cmd, args, spec)
		},
	}
	f.add(cmd)
	cmd.Flags().BoolVar(&host, "host", false, "use the host's mac80211_hwsim, as root, and boot no guest")
	cmd.Flags().StringArrayVar(&spec.Programs, "program", nil, "put this `program` of the host's in the guest too (repeatable)")
	cmd.Flags().StringArrayVar(&spec.Modules, "module", nil, "load this kernel `module` in the guest too (repeatable)")
	cmd.Flags().StringArrayVar(&spec.Inputs, "copy-in", nil, "copy this `path` into the guest (repeatable)")
	cmd.Flags().StringArrayVar(&spec.Outputs, "copy-out", nil, "copy this `path` out of the guest at the end (repeatable)")
	return cmd
}
