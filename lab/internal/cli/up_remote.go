package cli

import (
	"cmp"
	"errors"

	"github.com/spf13/cobra"

	"github.com/soarmesh/soarmesh/lab/internal/remote"
	"github.com/soarmesh/soarmesh/lab/internal/topology"
)

func init() {
	addCommand(newExecCommand)
	addCommand(newLinkCommand)
	addCommand(newSilenceCommand)
}

func addLabFlag(cmd *cobra.Command, name *string) {
	cmd.Flags().StringVar(name, "lab", defaultLab, "the `name` of the running lab")
}

func newExecCommand() *cobra.Command {
	var lab string
	cmd := &cobra.Command{
		Use:     "exec [flags] NODE [COMMAND...]",
		Short:   "Run a command or a shell on a node of a running lab",
		Example: "  soarlab exec src ping -c 3 dst",
		RunE: func(cmd *cobra.Command, args []string) error {
			if len(args) == 0 {
				return errors.New("no node given; write soarlab exec NODE COMMAND")
			}
			node, command := args[0], args[1:]
			if len(command) > 0 && command[0] == "--" {
				command = command[1:]
			}
			if len(command) == 0 {
				command = []string{"sh"}
			}
			conn, err := remote.Dial(lab)
			if err != nil {
				return err
			}
			defer conn.Close()
			status, err := remote.Run(conn, node, command, cmd.InOrStdin(), cmd.OutOrStdout(), cmd.ErrOrStderr())
			if status != 0 {
				return exitStatus(status)
			}
			return err
		},
	}
	cmd.Flags().SetInterspersed(false)
	addLabFlag(cmd, &lab)
	return cmd
}

func changeLab(lab string, r remote.Request) error {
	conn, err := remote.Dial(lab)
	if err != nil {
		return err
	}
	defer conn.Close()
	return remote.Change(conn, r)
}

func newLinkCommand() *cobra.Command {
	var lab string
	cmd := &cobra.Command{
		Use:     "link FROM TO DELIVERY",
		Short:   "Set the delivery of one directed link in a running lab",
		Example: "  soarlab link src r1 90%",
		Args:    cobra.ExactArgs(3),
		RunE: func(_ *cobra.Command, args []string) error {
			delivery, err := topology.ParseShare(args[2])
			if err != nil {
				return err
			}
			return changeLab(lab, remote.Request{Node: args[0], To: cmp.Or(args[1], "dst"), Delivery: delivery})
		},
	}
	addLabFlag(cmd, &lab)
	return cmd
}

func newSilenceCommand() *cobra.Command {
	var (
		lab  string
		undo bool
	)
	cmd := &cobra.Command{
		Use:   "silence NODE",
		Short: "Cut a node of a running lab off the air",
		Args:  cobra.ExactArgs(1),
		RunE: func(_ *cobra.Command, args []string) error {
			return changeLab(lab, remote.Request{Node: args[0], Silent: !undo})
		},
	}
	addLabFlag(cmd, &lab)
	cmd.Flags().BoolVar(&undo, "undo", false, "put the node back on the air")
	return cmd
}
