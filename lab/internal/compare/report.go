package compare

import (
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/soarmesh/soarmesh/lab/internal/report"
	"github.com/soarmesh/soarmesh/lab/internal/sim"
)

// Report returns the tables and plots that set the contenders beside the one with this index.
func (o *Outcome) Report(baseline int) report.Report {
	airtime, airtimePlot := o.airtime()
	r := report.Report{Tables: []report.Table{o.means()}, Plots: []report.Plot{o.goodputPlot(), airtimePlot}}
	if len(o.Contenders) > 1 {
		gains, gainPlot := o.gains(baseline)
		r.Tables, r.Plots = append(r.Tables, gains), append(r.Plots, gainPlot)
	}
	r.Tables = append(r.Tables, airtime)
	return r
}

func (o *Outcome) means() report.Table {
	table := report.Table{
		Title:  fmt.Sprintf("Simulated means with 95%% confidence intervals (cases: %d, seeds: %d)", len(o.Cases), o.Seeds),
		Header: []string{""},
	}
	shown := slices.DeleteFunc(slices.Clone(figures), func(f figure) bool {
		first := o.Result(0, 0, 0)
		return f.key == "fairness" && len(first.Flows) == 1 ||
			f.key == "ping_p95_ms" && !slices.ContainsFunc(first.Flows, func(f sim.FlowResult) bool { return f.Traffic == sim.TrafficPing })
	})
	for _, f := range shown {
		table.Header = append(table.Header, f.heading)
	}
	var notes []string
	for c, contender := range o.Contenders {
		row := []string{contender.Name}
		for _, f := range shown {
			row = append(row, o.Sample(c, f.measure).Interval(f.decimals))
		}
		table.Add(row...)
		if contender.BestLoad {
			notes = append(notes, contender.Name+" ran at its best offered load.")
		}
		faulty := o.Sample(c, func(r *sim.Result) float64 {
			return float64(r.Faults.Duplicates + r.Faults.Altered + r.Faults.Misdelivered)
		})
		if faulty.Mean() > 0 {
			notes = append(notes, "FAULT: "+contender.Name+" gave hosts duplicate, altered or misdelivered packets.")
		}
	}
	table.Note = strings.Join(notes, " ")
	return table
}

func (o *Outcome) gains(baseline int) (report.Table, report.Plot) {
	title := "Goodput as a ratio to " + o.Contenders[baseline].Name
	table := report.Table{Title: title, Header: []string{"", "median", "95% interval", "worst", "below 0.9"}}
	plot := report.Plot{Name: "ratio", Title: title + ", simulated", XLabel: "ratio", YLabel: "share of cases at or below"}
	for c, contender := range o.Contenders {
		ratios := o.Ratios(c, baseline, Goodput)
		// The baseline's own line marks a ratio of one, and keeps each contender's colour.
		plot.Series = append(plot.Series, report.Distribution(contender.Name, ratios))
		if c == baseline {
			continue
		}
		g, interval := gain(ratios), "-"
		if !math.IsNaN(float64(g.Low)) {
			interval = report.Number(float64(g.Low), 2) + " to " + report.Number(float64(g.High), 2)
		}
		table.Add(contender.Name, report.Number(float64(g.Median), 2), interval, report.Number(float64(g.Worst), 2), report.Percent(float64(g.Behind), 0))
	}
	return table, plot
}

func (o *Outcome) goodputPlot() report.Plot {
	plot := report.Plot{Name: "goodput", Title: "Goodput, simulated", XLabel: "kb/s", YLabel: "share of cases at or below"}
	if len(o.Cases) == 1 {
		plot.XLabel, plot.YLabel, plot.Categories = "", "kb/s", []string{report.Printable(o.Cases[0].Topology.Name)}
	}
	for c, contender := range o.Contenders {
		series := report.Distribution(contender.Name, o.Sample(c, Goodput))
		if len(o.Cases) == 1 {
			series.Points = nil
			series.AddMean(0, o.Sample(c, Goodput))
		}
		plot.Series = append(plot.Series, series)
	}
	return plot
}

func (o *Outcome) airtime() (report.Table, report.Plot) {
	plot := report.Plot{Name: "airtime", Title: "Airtime, simulated", YLabel: "%"}
	for _, share := range (sim.Airtime{}).Shares() {
		plot.Categories = append(plot.Categories, share.Name)
	}
	table := report.Table{Title: "Airtime", Header: append([]string{""}, plot.Categories...)}
	for c, contender := range o.Contenders {
		row, series := []string{contender.Name}, report.Series{Name: contender.Name}
		for i := range plot.Categories {
			sample := o.Sample(c, func(r *sim.Result) float64 { return 100 * r.Airtime.Shares()[i].Share })
			row = append(row, report.Percent(sample.Mean()/100, 1))
			series.AddMean(float64(i), sample)
		}
		table.Add(row...)
		plot.Series = append(plot.Series, series)
	}
	return table, plot
}

// Table returns a row of unrounded figures for each run.
func (s Summary) Table() report.Table {
	table := report.Table{Header: []string{"contender", "topology", "case", "flows", "seed"}}
	for _, f := range figures {
		table.Header = append(table.Header, f.key)
	}
	for _, run := range s.Runs {
		var flows []string
		for _, f := range run.Flows {
			ends := f.To
			for _, member := range f.Members {
				ends += "," + member.Name
			}
			flows = append(flows, f.From+":"+strings.TrimPrefix(ends, ","))
		}
		row := []string{run.Contender, run.Topology, strconv.Itoa(run.Case), strings.Join(flows, " "), strconv.FormatUint(run.Seed, 10)}
		for _, f := range figures {
			row = append(row, strings.TrimSuffix(report.Number(f.measure(run.Result), -1), "-"))
		}
		table.Add(row...)
	}
	return table
}
