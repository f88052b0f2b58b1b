package bench

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/soarmesh/soarmesh/lab/internal/report"
	"github.com/soarmesh/soarmesh/lab/internal/topology"
)

// siteRow is one site under one set of flags: soard's result, if any, and the peers'.
type siteRow struct {
	name    string
	results []Result
}

// label names a job's site, and the flags in which it differs from the defaults.
func (j Job) label() string {
	label, usual := j.Layout, Outdoors.Defaults()
	if j.Driver != usual.Driver {
		label += " --driver " + j.Driver
	}
	if j.Seed != usual.Seed {
		label += fmt.Sprint(" --seed ", j.Seed)
	}
	if j.Runs != usual.Runs {
		label += fmt.Sprint(" --runs ", j.Runs)
	}
	if j.Seconds != j.defaultSeconds() {
		label += fmt.Sprint(" --seconds ", j.Seconds)
	}
	if len(j.Flags) > 0 {
		label += fmt.Sprintf(" --soard '%s'", strings.Join(j.Flags, " "))
	}
	return label
}

// siteRows groups the outdoor results by label, site by site with the defaults first.
func (r Results) siteRows() (rows []siteRow) {
	all := r.of(Outdoors).Results
	slices.SortFunc(all, func(a, b Result) int {
		return cmp.Or(
			cmp.Compare(slices.Index(topology.Sites(), a.Scenario), slices.Index(topology.Sites(), b.Scenario)),
			cmp.Compare(a.label(), b.label()),
			cmp.Compare(slices.Index(Stacks(), a.Stack), slices.Index(Stacks(), b.Stack)),
			cmp.Compare(a.McastRate, b.McastRate))
	})
	for _, result := range all {
		if len(rows) == 0 || rows[len(rows)-1].name != result.label() {
			rows = append(rows, siteRow{name: result.label()})
		}
		rows[len(rows)-1].results = append(rows[len(rows)-1].results, result)
	}
	for i := range rows {
		rows[i].borrowPeers(all)
	}
	return rows
}

// borrowPeers adds the peers that a row of soard's lacks from the same medium,
// measured alike if possible. soard's flags mean nothing to them.
func (row *siteRow) borrowPeers(all []Result) {
	own := row.results[0]
	if own.Stack != Soard {
		return
	}
	for _, alike := range []bool{true, false} {
		for _, peer := range all {
			sameMedium := peer.Layout == own.Layout && peer.Driver == own.Driver && peer.Surveyed == own.Surveyed && peer.Seed == own.Seed
			present := slices.ContainsFunc(row.results, func(r Result) bool { return r.Stack == peer.Stack && r.McastRate == peer.McastRate })
			if peer.Stack != Soard && sameMedium && !present && alike == (peer.Runs == own.Runs && peer.Seconds == own.Seconds) {
				row.results = append(row.results, peer)
			}
		}
	}
}

// siteMetric is one figure of the outdoor report, of which more is better.
type siteMetric struct {
	title  string
	figure func(Result) float64
	text   func(Result) string
	idle   func(Result) float64
}

var (
	siteTCP = siteMetric{
		title:  "TCP goodput, kb/s",
		figure: func(r Result) float64 { return r.TCP.Median() },
		text:   func(r Result) string { return withRange(r.TCP) },
		idle:   func(r Result) float64 { return r.TCPIdle.Median() },
	}
	siteCall = siteMetric{
		title:  "Pings answered within 100 ms",
		figure: func(r Result) float64 { return r.Call.share(r.Call.InTime) },
		text:   func(r Result) string { return percent(r.Call.share(r.Call.InTime), 1) },
		idle: func(r Result) float64 {
			if r.TCPOnly {
				return math.NaN()
			}
			return r.Call.Idle
		},
	}
)

// share is NaN if no ping was sent.
func (c Call) share(count int) float64 { return float64(count) / float64(c.Sent) }

// best returns the row's best result among those of some stacks.
func (m siteMetric) best(row siteRow, stacks ...string) (best Result, found bool) {
	for _, r := range row.results {
		if slices.Contains(stacks, r.Stack) && !math.IsNaN(m.figure(r)) && (!found || m.figure(r) > m.figure(best)) {
			best, found = r, true
		}
	}
	return best, found
}

// bestFigure is NaN if none of the stacks has one.
func (m siteMetric) bestFigure(row siteRow, stacks ...string) float64 {
	best, _ := m.best(row, stacks...)
	return m.figure(best)
}

func peerStacks() []string { return Stacks()[1:] }

// ratio sets soard against the best peer.
func (m siteMetric) ratio(row siteRow) float64 {
	return m.bestFigure(row, Soard) / m.bestFigure(row, peerStacks()...)
}

// measured returns the rows in which some result of their own has the figure.
func (m siteMetric) measured(rows []siteRow) []siteRow {
	return slices.DeleteFunc(slices.Clone(rows), func(row siteRow) bool {
		return !slices.ContainsFunc(row.results, func(r Result) bool { return r.label() == row.name && !math.IsNaN(m.figure(r)) })
	})
}

func verdict(ratio float64) string {
	if ratio = math.Round(100*ratio) / 100; ratio < 1 {
		return number(ratio) + ", a loss"
	}
	return number(ratio)
}

func percent(share float64, decimals int) string {
	if math.IsNaN(share) {
		return number(share)
	}
	return report.Percent(share, decimals)
}

// siteStacks returns the suite's own stacks, and any other that was measured.
func siteStacks(rows []siteRow) []string {
	return slices.DeleteFunc(Stacks(), func(stack string) bool {
		return !slices.Contains(Outdoors.Stacks(), stack) && !slices.ContainsFunc(rows, func(row siteRow) bool {
			_, found := siteTCP.best(row, stack)
			return found
		})
	})
}

func (m siteMetric) table(rows []siteRow) report.Table {
	stacks := siteStacks(rows)
	table := report.Table{
		Title:  m.title,
		Header: slices.Concat([]string{"Site"}, stacks, []string{"soard ÷ best peer"}),
	}
	for _, row := range m.measured(rows) {
		line := []string{row.name}
		for _, stack := range stacks {
			text := number(math.NaN())
			if r, found := m.best(row, stack); found {
				text = fmt.Sprintf("%s, %s idle", m.text(r), percent(m.idle(r), 0))
			}
			line = append(line, text)
		}
		table.Add(append(line, verdict(m.ratio(row)))...)
	}
	return table
}

func jobTable(rows []siteRow) report.Table {
	table := report.Table{
		Title:  "Every job",
		Header: []string{"Site", "Stack", "mcast_rate", "TCP, kb/s", "Idle", "Pings within 100 ms", "Lost", "Median, ms", "p95, ms", "Idle"},
	}
	for _, row := range rows {
		for _, r := range row.results {
			if r.label() != row.name {
				continue
			}
			mcast, median, p95 := "", math.NaN(), math.NaN()
			if r.McastRate != 0 {
				mcast = r.McastRate.String()
			}
			if r.Call.Answered > 0 {
				median, p95 = r.Call.Median, r.Call.P95
			}
			table.Add(row.name, r.Stack, mcast, siteTCP.text(r), percent(siteTCP.idle(r), 0), siteCall.text(r),
				percent(r.Call.share(r.Call.Sent-r.Call.Answered), 1), number(median), number(p95), percent(siteCall.idle(r), 0))
		}
	}
	return table
}

func (r Results) siteTables() []report.Table {
	rows := r.siteRows()
	tables := []report.Table{summaryTable(rows), siteTCP.table(rows), siteCall.table(rows), jobTable(rows)}
	tables[0].Note = "Over several layouts or seeds, the ratio is the median of their ratios."
	tables[1].Note = "Virtual radios (mac80211_hwsim). Each peer counts at the mcast_rate that is better for the figure.\n" +
		"Idle is the share of the time for which the guest's CPU, which all nodes share, had nothing to do."
	return tables
}
