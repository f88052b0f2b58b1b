package bench

import (
	"fmt"
	"math"
	"slices"
	"strings"
	"unicode/utf8"

	"gonum.org/v1/gonum/stat"
)

// Markdown returns the report as tables that also read well in a terminal.
func (r Results) Markdown() string {
	var b strings.Builder
	b.WriteString("Virtual radios (mac80211_hwsim) at 6 Mb/s. Each entry is a median, with the range of\nthe runs, or of the layouts where there are several.\n")
	rows := r.rows()
	for _, m := range metrics {
		header := slices.Concat([]string{"Topology"}, Stacks(), []string{"soard ÷ best peer"})
		if m.limit != nil {
			header = append(header, "Limit", "soard ÷ limit")
		}
		lines := [][]string{header}
		for _, row := range rows {
			if row.failover == m.failover {
				lines = append(lines, m.line(row))
			}
		}
		writeTable(&b, m.title, lines)
	}
	writeTable(&b, "soard's airtime, % of the channel's time", accountLines(rows))
	return b.String()
}

func (m metric) line(r row) []string {
	line := []string{r.name}
	if len(r.layouts) > 1 {
		line[0] += fmt.Sprintf(" (%d layouts)", len(r.layouts))
	}
	for stack := range Stacks() {
		values := m.cell(r, stack)
		text := number(values.Median())
		if len(values) > 1 {
			text += fmt.Sprintf(" (%s–%s)", number(values.Quantile(0)), number(values.Quantile(1)))
		}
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

func accountLines(rows []row) [][]string {
	lines := [][]string{append([]string{"Topology"}, accountColumns...)}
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
					line = append(line, fmt.Sprintf("%.1f", 100*stat.Mean(shares, nil)))
				}
			}
			if len(line) > 1 {
				lines = append(lines, line)
			}
		}
	}
	return lines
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

func writeTable(b *strings.Builder, title string, lines [][]string) {
	if len(lines) == 1 {
		return
	}
	widths := make([]int, len(lines[0]))
	for _, line := range lines {
		for i, text := range line {
			widths[i] = max(widths[i], utf8.RuneCountInString(text))
		}
	}
	var rule []string
	for _, width := range widths {
		rule = append(rule, strings.Repeat("-", width))
	}
	fmt.Fprintf(b, "\n### %s\n\n", title)
	for _, line := range slices.Insert(lines, 1, rule) {
		for i, text := range line {
			fmt.Fprintf(b, "| %-*s ", widths[i], text)
		}
		b.WriteString("|\n")
	}
}
