package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"os/exec"
	"regexp"
	"slices"
	"strings"
	"syscall"
	"text/tabwriter"
	"time"

	"github.com/spf13/cobra"

	"github.com/soarmesh/soarmesh/lab/internal/live"
	"github.com/soarmesh/soarmesh/lab/internal/remote"
	"github.com/soarmesh/soarmesh/lab/internal/world"
)

func init() { addCommand(newUpCommand) }

const liveHelp = `
With no command the lab runs until Ctrl-C, and soarlab exec reaches its nodes from
another terminal. With a command or a script, the lab runs that on --node once the
mesh has formed, and exits with its status. Nodes know each other by name.`

// joinsCell finds the flags of soard's that need the kernel's Wi-Fi stack, which a TAP lacks.
var joinsCell = regexp.MustCompile(`(?i)--mode[=\s]+(adhoc|802\.11s)`)

func newUpCommand() *cobra.Command {
	var f liveFlags
	cmd := &cobra.Command{
		Use:   "up [flags] [-- COMMAND...]",
		Short: "Run soard in network namespaces, on the emulated medium",
		Long:  "Run an unmodified soard for each node of a topology, in network namespaces.\nIt needs no privileges. With soard in adhoc or 802.11s mode, it is soarlab hwsim.\n" + liveHelp,
		Example: `  soarlab up --topology chain
  soarlab up --protocol srcr -- ping -c 5 dst`,
		RunE: func(cmd *cobra.Command, args []string) error {
			spec := world.Spec{Kind: world.Namespaces}
			if slices.ContainsFunc(f.soard, joinsCell.MatchString) {
				spec.Kind = world.Guest
			}
			return f.run(cmd, args, spec)
		},
	}
	f.add(cmd)
	return cmd
}

// enterWorld runs this command line again inside a world.
func enterWorld(cmd *cobra.Command, spec world.Spec) error {
	spec.Args, spec.Stdout, spec.Stderr = os.Args[1:], cmd.OutOrStdout(), cmd.ErrOrStderr()
	_, err := world.Run(cmd.Context(), spec)
	if status := world.ExitError(0); errors.As(err, &status) {
		return exitStatus(status)
	}
	return err
}

// run is all that up and hwsim do, first outside the world and then inside.
func (f *liveFlags) run(cmd *cobra.Command, args []string, spec world.Spec) error {
	cfg, err := f.config(cmd)
	if err != nil {
		return err
	}
	if f.script != "" {
		if _, err := os.ReadFile(f.script); err != nil {
			return fmt.Errorf("--script: %w", err)
		}
		args, spec.Inputs = slices.Concat([]string{"sh", f.script}, args), append(spec.Inputs, f.script)
	}
	if _, inside := world.Inside(); inside {
		return f.serve(cmd, cfg, args)
	}
	spec.Programs = append(spec.Programs, "ping")
	if !f.bare {
		spec.Programs = append(spec.Programs, "soard")
	}
	wanted := []string{"soarctl", "ip", "ss", "iw", "iperf3"}
	if len(args) > 0 && f.script == "" {
		wanted = append(wanted, args[0])
		if strings.Contains(args[0], "/") {
			spec.Programs = append(spec.Programs, args[0])
		}
	}
	for _, name := range wanted {
		if _, err := world.FindProgram(name); err == nil {
			spec.Programs = append(spec.Programs, name)
		}
	}
	if info, err := os.Stat(f.topology.spec); err == nil && info.Mode().IsRegular() {
		spec.Inputs = append(spec.Inputs, f.topology.spec)
	}
	if cfg.Medium.Driver.Surveyed() {
		spec.Inputs = append(spec.Inputs, cfg.Medium.Driver.Name)
	}
	if f.pcap != "" {
		// Better to learn now than when a guest hands the file over.
		if err := os.WriteFile(f.pcap, nil, 0o644); err != nil {
			return fmt.Errorf("--pcap: %w", err)
		}
		spec.Outputs = append(spec.Outputs, f.pcap)
	}
	if interactive := len(args) == 0; interactive || cmd.Flags().Changed("lab") {
		if spec.Listener, err = remote.Listen(f.name); err != nil {
			return err
		}
		defer spec.Listener.Close()
		spec.RealTime = interactive
	}
	return enterWorld(cmd, spec)
}

// How long a mesh may take to join its ends before a command runs anyway.
const formLimit = 30 * time.Second

func (f *liveFlags) serve(cmd *cobra.Command, cfg live.Config, args []string) (err error) {
	ctx := cmd.Context()
	lab, err := live.Start(ctx, cfg)
	if err != nil {
		return err
	}
	defer func() { err = cmp.Or(lab.Close(), err) }()
	listener, err := net.Listen("unix", world.Socket)
	if err != nil {
		return err
	}
	defer listener.Close()
	go remote.Serve(listener, lab)
	for _, n := range lab.Nodes {
		if d := n.Daemon(); d != nil {
			go func() {
				if err := d.Wait(); err != nil && lab.Err() == nil {
					fmt.Fprintln(cmd.ErrOrStderr(), "soarlab:", err)
				}
			}()
		}
	}
	if len(args) == 0 {
		f.welcome(cmd.OutOrStdout(), lab)
		<-lab.Done()
		return nil
	}
	if !f.bare {
		if err := lab.Source.Reach(ctx, lab.Destination.IPv4, formLimit); ctx.Err() != nil {
			return ctx.Err()
		} else if err != nil {
			fmt.Fprintf(cmd.ErrOrStderr(), "soarlab: %v; going on\n", err)
		}
	}
	return runOnNode(ctx, cmd, lab, f.node, args)
}

func runOnNode(ctx context.Context, cmd *cobra.Command, lab *live.Lab, node string, args []string) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	go func() {
		<-lab.Done()
		cancel()
	}()
	child := exec.CommandContext(ctx, args[0], args[1:]...)
	child.Stdout, child.Stderr, child.WaitDelay = cmd.OutOrStdout(), cmd.ErrOrStderr(), time.Second
	child.Cancel = func() error { return child.Process.Signal(os.Interrupt) }
	if err := lab.Exec(node, child); err != nil {
		return err
	}
	err := child.Wait()
	if exit := (*exec.ExitError)(nil); errors.As(err, &exit) {
		return exitStatus(world.ShellStatus(exit.Sys().(syscall.WaitStatus)))
	}
	return err
}

func (f *liveFlags) welcome(w io.Writer, lab *live.Lab) {
	table := tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)
	fmt.Fprintln(table, "NODE\tIPV4\tIPV6\tINTERFACES")
	for _, n := range lab.Nodes {
		var names []string
		for _, i := range n.Interfaces {
			names = append(names, i.Name)
		}
		fmt.Fprintf(table, "%s\t%s\t%s\t%s\n", n.Name, n.IPv4, n.IPv6, strings.Join(names, " "))
	}
	table.Flush()
	flag := ""
	if f.name != defaultLab {
		flag = " --lab " + f.name
	}
	fmt.Fprintf(w, "\nThe lab is up. In another terminal, try:\n\n  soarlab exec%[1]s src ping dst\n  soarlab exec%[1]s src soarctl routes\n  soarlab exec%[1]s dst\n\nCtrl-C ends it.\n", flag)
}
