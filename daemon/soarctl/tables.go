package soarctl

import (
	"cmp"
	"fmt"
	"io"
	"strings"
	"text/tabwriter"

	"github.com/soarmesh/soarmesh/internal/control"
)

// table aligns rows of cells. No cell can break out of its place.
type table struct{ *tabwriter.Writer }

func newTable(w io.Writer, header ...string) table {
	t := table{tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)}
	if len(header) > 0 {
		t.row(header...)
	}
	return t
}

func (t table) row(cells ...string) {
	for i, cell := range cells {
		cells[i] = control.Printable(cmp.Or(cell, "-"))
	}
	fmt.Fprintln(t, strings.Join(cells, "\t"))
}

func (t table) end() { _ = t.Flush() }

func percent(share float64) string { return fmt.Sprintf("%.0f%%", 100*share) }

// unlessZero formats a value for which zero means unknown.
func unlessZero[T comparable](format string, v T) string {
	if v == *new(T) {
		return ""
	}
	return fmt.Sprintf(format, v)
}

func printNeighbors(w io.Writer, neighbors []control.Neighbor) {
	if len(neighbors) == 0 {
		fmt.Fprintln(w, "No other node is heard. `soarctl doctor` may tell why.")
		return
	}
	t := newTable(w, "NODE", "ID", "INTERFACE", "SIGNAL", "IN", "OUT", "ETX", "HEARD", "STATE", "RATE:IN/OUT")
	defer t.end()
	for _, n := range neighbors {
		state := "ok"
		switch {
		case n.OneWay:
			state = "one-way"
		case !n.Trusted:
			state = "new"
		case n.HearsUsAt != 0:
			state = "hears us at " + n.HearsUsAt.String()
		}
		var rates []string
		for _, r := range n.Rates {
			rates = append(rates, fmt.Sprintf("%v:%.0f/%.0f", r.Rate, 100*r.DeliveryIn, 100*r.DeliveryOut))
		}
		if n.CapacityMbps > 0 {
			rates = append(rates, fmt.Sprintf("(%.3g Mb/s, %.1f ms)", n.CapacityMbps, n.RoundTripMS))
		}
		t.row(n.Name, n.ID.String(), n.Interface, unlessZero("%d dBm", n.Signal), percent(n.DeliveryIn), percent(n.DeliveryOut),
			unlessZero("%.2f", n.ETX), fmt.Sprintf("%.1f s", n.LastHeardMS/1000), state, strings.Join(rates, " "))
	}
}

func printRoutes(w io.Writer, routes []control.Route) {
	if len(routes) == 0 {
		fmt.Fprintln(w, "No other node is reachable. `soarctl doctor` may tell why.")
		return
	}
	t := newTable(w, "NODE", "PREFIXES", "ETX", "COST", "INTERFACE", "RATE", "CANDIDATES", "DEFAULT PATH")
	defer t.end()
	for _, r := range routes {
		var prefixes []string
		for _, p := range r.Prefixes {
			if prefixes = append(prefixes, p.Prefix.String()); p.Refused != "" {
				prefixes = append(prefixes, "(not installed)")
			}
		}
		t.row(r.String(), strings.Join(prefixes, " "), unlessZero("%.2f", r.ETX), unlessZero("%.2f ms", r.CostMS), r.Interface, r.Rate.String(),
			control.Join(r.Candidates, ", "), control.Join(r.DefaultPath, " > "))
	}
}

func printFlows(w io.Writer, flows []control.Flow) {
	if len(flows) == 0 {
		fmt.Fprintln(w, "No flow has passed lately.")
		return
	}
	t := newTable(w, "SOURCE", "DESTINATION", "PROTOCOL", "ROLE", "SENT", "RESENT", "RECEIVED", "DUPLICATES", "DROPPED", "QUEUED", "WINDOW", "RTO")
	defer t.end()
	for _, f := range flows {
		t.row(f.Source.String(), f.Destination.String(), f.Protocol, f.Role, fmt.Sprint(f.Sent), fmt.Sprint(f.Retransmitted), fmt.Sprint(f.Received),
			fmt.Sprint(f.Duplicates), fmt.Sprint(f.Dropped), fmt.Sprint(f.Queued), unlessZero("%d", f.Window), unlessZero("%.1f ms", f.RTOMS))
	}
}

func multicastOf(r control.Reply) control.Multicast {
	m := cmp.Or(r.Multicast, &control.Multicast{})
	return control.Multicast{Groups: orEmpty(m.Groups), Streams: orEmpty(m.Streams)}
}

func printGroups(w io.Writer, m control.Multicast) {
	if len(m.Groups) == 0 {
		fmt.Fprintln(w, "No node has joined a group. Link-local groups reach every node, and are not listed.")
	} else {
		t := newTable(w, "GROUP", "HERE", "MEMBERS")
		for _, g := range m.Groups {
			t.row(g.Address.String(), string(g.Here), control.Join(g.Members, ", "))
		}
		t.end()
	}
	if len(m.Streams) == 0 {
		return
	}
	fmt.Fprintln(w)
	t := newTable(w, "SOURCE", "GROUP", "PROTOCOL", "SENT", "RESENT", "RECEIVED", "DUPLICATES", "DROPPED", "QUEUED", "DELIVERED")
	defer t.end()
	for _, s := range m.Streams {
		var group, delivered string
		if s.Group.IsValid() {
			group = s.Group.String()
		}
		if s.Expected > 0 {
			delivered = fmt.Sprintf("%d of %d (%.1f%%)", s.Delivered, s.Expected, 100*float64(s.Delivered)/float64(s.Expected))
		}
		t.row(s.Source.String(), group, s.Protocol, fmt.Sprint(s.Sent), fmt.Sprint(s.Retransmitted), fmt.Sprint(s.Received),
			fmt.Sprint(s.Duplicates), fmt.Sprint(s.Dropped), fmt.Sprint(s.Queued), delivered)
	}
}
