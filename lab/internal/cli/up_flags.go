package cli

import (
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"github.com/soarmesh/soarmesh/lab/internal/live"
)

const defaultLab = "default"

// liveFlags are those that up and hwsim share.
type liveFlags struct {
	topology           topologyFlags
	medium             mediumFlags
	seed               uint64
	protocol, rate     string
	soard              []string
	name, node, script string
	pcap               string
	bare, log          bool
}

func (f *liveFlags) add(cmd *cobra.Command) {
	f.topology.spec = "diamond"
	f.topology.add(cmd)
	f.medium.add(cmd)
	flags := cmd.Flags()
	flags.SetInterspersed(false)
	flags.Uint64Var(&f.seed, "seed", 1, "seed of the medium's losses and backoffs")
	flags.StringVar(&f.protocol, "protocol", "", "every daemon's protocol (default soard's own)")
	flags.StringVar(&f.rate, "rate", "", "every daemon's bit rate: Mb/s, mcsN or auto (default auto on a site; else 6, or the nearest that the topology names)")
	flags.StringArrayVar(&f.soard, "soard", nil, "more `flags` for soard, as '--mtu 1500', or for one node's, as 'r1:--open' (repeatable)")
	flags.StringVar(&f.name, "lab", defaultLab, "the `name` by which soarlab exec finds this lab")
	flags.StringVar(&f.node, "node", "src", "the `node` that runs the command or script")
	flags.StringVar(&f.script, "script", "", "run this shell `file`, which can use soarlab exec, link and silence")
	flags.StringVar(&f.pcap, "pcap", "", "write all that the radios send to this `file`")
	flags.BoolVar(&f.bare, "bare", false, "make the nodes and their interfaces, but start no soard")
	flags.BoolVar(&f.log, "log", false, "show the daemons' logs")
}

func (f *liveFlags) config(cmd *cobra.Command) (cfg live.Config, err error) {
	cfg = live.Config{Bare: f.bare, Capture: f.pcap, NodeFlags: map[string][]string{}}
	if cfg.Topology, err = f.topology.load(); err != nil {
		return cfg, err
	}
	if cfg.Medium, err = f.medium.options(f.seed); err != nil {
		return cfg, err
	}
	if _, err := cfg.Topology.Find(f.node); err != nil {
		return cfg, fmt.Errorf("--node: %w", err)
	}
	rates, err := cfg.Topology.ParseRates(f.rate)
	if err != nil {
		return cfg, err
	}
	cfg.Flags = []string{"--rate", rates[0].String()}
	if strings.EqualFold(f.rate, "auto") || len(rates) > 1 {
		cfg.Flags[1] = "auto"
	}
	if f.protocol != "" {
		cfg.Flags = append(cfg.Flags, "--protocol", f.protocol)
	}
	for _, text := range f.soard {
		if text = strings.TrimSpace(text); strings.HasPrefix(text, "-") {
			cfg.Flags = append(cfg.Flags, strings.Fields(text)...)
		} else if node, flags, ok := strings.Cut(text, ":-"); ok {
			cfg.NodeFlags[node] = append(cfg.NodeFlags[node], strings.Fields("-"+flags)...)
		} else {
			return cfg, fmt.Errorf("--soard %q holds no flag; write '--mtu 1500', or 'r1:--mtu 1500' for one node", text)
		}
	}
	if f.log {
		cfg.Log = cmd.ErrOrStderr()
	}
	return cfg, cfg.Check()
}
