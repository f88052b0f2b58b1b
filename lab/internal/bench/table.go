package bench

import (
	"fmt"
	"math"
	"slices"

	"github.com/soarmesh/soarmesh/lab/internal/report"
)

const tableNote = "Virtual radios (mac80211_hwsim) at 6 Mb/s. Each entry is a median, with the range of\nthe runs, or of the layouts where there are several."

// Tables returns the results as tables.
func (r Results) Tables() (out report.Report) {
	out.Tables = slices.DeleteFunc(slices.Concat(r.siteTables(), r.paperTables()), func(t report.Table) bool { return len(t.Rows) == 0 })
	return out
}

func (r Results) paperTables() (tables []report.Table) {
	rows := r.rows()
	for _, m := range metrics {
		table := report.Table{Title: m.title, Header: slices.Concat([]string{"Topology"}, Stacks(), []string{"soard ÷ best peer"})}
		if m.limit != nil {
			table.Header = append(table.Header, "Limit", "soard ÷ limit")
		}
		for _, row := range rows {
			if row.failover == m.failover {
				table.Add(m.line(row)...)
			}
		}
		if len(table.Rows) > 0 {
			tables = append(tables, table)
		}
	}
	if len(tables) > 0 {
		tables[0].Note = tableNote
	}
	return append(tables, accountTable(rows))
}

func (m metric) line(r row) []string {
	line := []string{r.name}
	if len(r.layouts) > 1 {
		line[0] += fmt.Sprintf(" (%d layouts)", len(r.layouts))
	}
	for stack := range Stacks() {
		text := withRange(m.cell(r, stack))
		sent, answered := 0, 0
		for _, layout := range r.layouts {
			if result := layout[stack]; result != nil && m.pings != nil {
				sent, answered = sent+m.pings(result).Sent, answered+len(m.pings(result).RTTs)
			}
		}
		if answered < sent {
			text += fmt.Sprintf(", %.0f%% lost", 100*float64(sent-answered)/float64(sent))
		}
		line = append(line, text)
	}
	line = append(line, number(m.ratio(r)))
	if m.limit != nil {
		line = append(line, number(m.medianLimit(r)), number(m.shareOfLimit(r)))
	}
	return line
}

func accountTable(rows []row) report.Table {
	table := report.Table{Title: "soard's airtime, in shares of the channel's time", Header: append([]string{"Topology"}, accountColumns...)}
	for _, r := range rows {
		for i, traffic := range []string{"UDP", "TCP"} {
			line := []string{r.name + ", " + traffic}
			for _, use := range accountColumns {
				shares := r.across(func(layout []*Result) float64 {
					if own := layout[0]; own != nil && !own.Failover {
						return [...]Account{own.UDPAirtime, own.TCPAirtime}[i][use]
					}
					return math.NaN()
				})
				if len(shares) > 0 {
					line = append(line, report.Percent(report.Sample(shares).Mean(), 1))
				}
			}
			if len(line) > 1 {
				table.Add(line...)
			}
		}
	}
	return table
}

// withRange writes the median, and the range of several samples.
func withRange(s Samples) string {
	if len(s) < 2 {
		return number(s.Median())
	}
	return fmt.Sprintf("%s (%s–%s)", number(s.Median()), number(s.Quantile(0)), number(s.Quantile(1)))
}

func number(v float64) string {
	switch {
	case math.IsNaN(v):
		return "–"
	case math.IsInf(v, 0):
		return "∞"
	case v == 0 || v >= 100:
		return fmt.Sprintf("%.0f", v)
	case v >= 10:
		return fmt.Sprintf("%.1f", v)
	}
	return fmt.Sprintf("%.2f", v)
}
