package bench

import (
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/soarmesh/soarmesh/lab/internal/report"
)

// outcome is a comparison's results: a row for each scenario, empty if nothing was measured.
type outcome struct {
	comparison
	rows []siteRow
}

// outcomes leaves out the comparisons that have no result of soard's.
func outcomes(rows []siteRow) (all []outcome) {
	for _, c := range comparisons() {
		o := outcome{comparison: c, rows: make([]siteRow, len(c.scenarios))}
		for i, s := range c.scenarios {
			if at := slices.IndexFunc(rows, func(row siteRow) bool { return row.name == s.label() }); at >= 0 {
				o.rows[i] = rows[at]
			}
		}
		if len(o.across(func(row siteRow) float64 { return siteTCP.bestFigure(row, Soard) })) > 0 {
			all = append(all, o)
		}
	}
	return all
}

// across returns a value for each scenario that has one.
func (o outcome) across(value func(siteRow) float64) (values Samples) {
	for _, row := range o.rows {
		if v := value(row); !math.IsNaN(v) {
			values = append(values, v)
		}
	}
	return values
}

// goodputs lists the best of some stacks in each scenario.
func (o outcome) goodputs(stacks ...string) string {
	var figures []string
	for _, row := range o.rows {
		figures = append(figures, number(siteTCP.bestFigure(row, stacks...)))
	}
	return strings.Join(figures, ", ")
}

func (o outcome) verdict() string {
	ratios := o.across(siteTCP.ratio)
	text := verdict(ratios.Median())
	if len(ratios) > 0 && len(ratios) < len(o.rows) {
		text += fmt.Sprintf(" (from %d of %d)", len(ratios), len(o.rows))
	}
	return text
}

// peers names those that were measured, and how many jobs those have that lack some.
func (o outcome) peers() string {
	var names []string
	for _, stack := range peerStacks() {
		have, want := 0, len(o.rows)*len(Outdoors.mcastRates(stack))
		for _, row := range o.rows {
			for _, r := range row.results {
				if r.Stack == stack {
					have++
				}
			}
		}
		if have >= want {
			names = append(names, stack)
		} else if have > 0 {
			names = append(names, fmt.Sprintf("%s (%d of %d jobs)", stack, have, want))
		}
	}
	if len(names) == 0 {
		return "none"
	}
	return strings.Join(names, ", ")
}

func (o outcome) leastIdle() float64 {
	return o.across(func(row siteRow) float64 {
		own, _ := siteTCP.best(row, Soard)
		return siteTCP.idle(own)
	}).Quantile(0)
}

func summaryTable(rows []siteRow) report.Table {
	table := report.Table{
		Title:  "TCP goodput in kb/s, against the best peer",
		Header: []string{"Site", "soard", "Best peer", "soard ÷ best peer", "Least idle", "Peers measured"},
	}
	for _, o := range outcomes(rows) {
		table.Add(o.name(), o.goodputs(Soard), o.goodputs(peerStacks()...), o.verdict(), percent(o.leastIdle(), 0), o.peers())
	}
	return table
}
