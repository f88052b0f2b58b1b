package soarctl

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"strings"

	"github.com/spf13/cobra"

	"github.com/soarmesh/soarmesh/internal/control"
	"github.com/soarmesh/soarmesh/mesh"
)

func (o *options) topology() *cobra.Command {
	var format string
	cmd := report(o, control.CommandTopology, "Write this node's view of the mesh as NetJSON or DOT",
		func(r control.Reply) *control.Topology { return r.Topology }, printDOT)
	cmd.Example = "  soarctl topology > mesh.json\n  soarctl topology --format dot | dot -Tsvg > mesh.svg"
	cmd.PreRunE = func(*cobra.Command, []string) error {
		switch format = strings.ToLower(format); {
		case format == "netjson" || format == "json":
			o.json = true
		case format != "dot":
			return fmt.Errorf("--format: %q is unknown; use netjson or dot", format)
		case o.json:
			return errors.New("--json and --format dot exclude each other; remove one")
		}
		return nil
	}
	cmd.Flags().StringVar(&format, "format", "netjson", "write `FORMAT`: netjson or dot")
	return cmd
}

// Graphviz reads both backslash escapes and HTML entities in a quoted label.
var dotEscaper = strings.NewReplacer(`\`, `\\`, `"`, `\"`, "&", "&amp;")

func dotString(s string) string { return `"` + dotEscaper.Replace(control.Printable(s)) + `"` }

// printDOT draws one edge for each direction, at the rate that carries the most.
func printDOT(w io.Writer, t *control.Topology) {
	fmt.Fprintf(w, "digraph %s {\n", dotString(t.Label))
	for _, n := range t.Nodes {
		style := ""
		if n.ID == t.RouterID {
			style = ", style=bold"
		}
		fmt.Fprintf(w, "  \"%v\" [label=%s%s];\n", n.ID, dotString(cmp.Or(n.Label, n.ID.String())), style)
	}
	carried := func(l control.TopologyLink) float64 { return l.Properties.Delivery * l.Properties.Rate.Mbps() }
	var order [][2]mesh.NodeID
	best := map[[2]mesh.NodeID]control.TopologyLink{}
	for _, l := range t.Links {
		ends := [2]mesh.NodeID{l.Source, l.Target}
		other, seen := best[ends]
		if !seen {
			order = append(order, ends)
		}
		if !seen || carried(l) > carried(other) {
			best[ends] = l
		}
	}
	for _, ends := range order {
		p := best[ends].Properties
		fmt.Fprintf(w, "  \"%v\" -> \"%v\" [label=\"%s at %v\", penwidth=%.1f];\n", ends[0], ends[1], percent(p.Delivery), p.Rate, 0.3+2*p.Delivery)
	}
	fmt.Fprintln(w, "}")
}
