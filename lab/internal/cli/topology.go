package cli

import (
	"errors"

	"github.com/spf13/cobra"

	"github.com/soarmesh/soarmesh/lab/internal/topology"
)

const topologyUsage = "diamond, chain, grid or random, with parameters as in chain:hops=4,skip=0.71; " +
	"an outdoor site: strong, street, village, forest or rover, as in village:seed=2; or a CSV or NetJSON file"

// topologyFlags is --topology. A spec set before add is the default.
type topologyFlags struct{ spec string }

func (f *topologyFlags) add(cmd *cobra.Command) {
	cmd.Flags().StringVar(&f.spec, "topology", f.spec, topologyUsage)
}

func (f *topologyFlags) load() (*topology.Topology, error) {
	if f.spec == "" {
		return nil, errors.New("no --topology given; name " + topologyUsage)
	}
	return topology.Load(f.spec)
}
