package bench

import (
	"errors"
	"fmt"
	"io"
	"math"
	"slices"
	"strings"

	"gonum.org/v1/plot"
	"gonum.org/v1/plot/plotter"
	"gonum.org/v1/plot/text"
	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/draw"
	"gonum.org/v1/plot/vg/vgimg"

	"github.com/soarmesh/soarmesh/lab/internal/report"
)

// plotSites draws the summary, and below it each stack's figures: on the sites' first
// layouts, and in whatever was measured beyond the summary.
func (r Results) plotSites(w io.Writer) error {
	all := r.siteRows()
	rows := slices.DeleteFunc(slices.Clone(all), func(row siteRow) bool {
		return slices.ContainsFunc(Standard(), func(s Scenario) bool { return s.label() == row.name && s.Name != row.name })
	})
	summary, errSummary := plotRatios(outcomes(all))
	// Sites differ fortyfold.
	tcp, errTCP := siteTCP.plot(rows, "TCP goodput in kb/s, each site to its own scale", func(figure, best float64) (float64, string) {
		return figure / max(1, best), report.Number(figure, 0)
	})
	call, errCall := siteCall.plot(rows, "Pings answered within 100 ms, in percent", func(figure, _ float64) (float64, string) {
		return figure, report.Number(100*figure, 1)
	})
	if err := errors.Join(errSummary, errTCP, errCall); err != nil {
		return err
	}
	panels := slices.DeleteFunc([]*plot.Plot{summary, tcp, call}, func(p *plot.Plot) bool { return p == nil })
	width, height := max(11, 2*vg.Length(len(rows)))*vg.Inch, 3.2*vg.Length(max(1, len(panels)))*vg.Inch
	image := vgimg.NewWith(vgimg.UseWH(width, height), vgimg.UseDPI(120))
	tiles := draw.Tiles{Rows: len(panels), Cols: 1, PadY: vg.Inch / 4, PadTop: 6, PadBottom: 6, PadLeft: 6, PadRight: 6}
	for i, p := range panels {
		p.Draw(tiles.At(draw.New(image), 0, i))
	}
	_, err := vgimg.PngCanvas{Canvas: image}.WriteTo(w)
	return err
}

// plotRatios draws each median as a bar, with the range of its ratios. With none it returns nil.
func plotRatios(all []outcome) (*plot.Plot, error) {
	p, top := plot.New(), 1.0
	var ticks plot.ConstantTicks
	var figures plotter.XYLabels
	for _, o := range all {
		// A peer that carried nothing makes a ratio that no bar can show.
		ratios := slices.DeleteFunc(o.across(siteTCP.ratio), func(ratio float64) bool { return math.IsInf(ratio, 0) })
		if len(ratios) == 0 {
			continue
		}
		x, most, median := float64(len(ticks)), ratios.Quantile(1), o.across(siteTCP.ratio).Median()
		conditions := o.conditions
		if n := len(o.across(siteTCP.ratio)); n < len(o.rows) {
			conditions = fmt.Sprint(n, " of ", conditions)
		}
		ticks = append(ticks, plot.Tick{Value: x, Label: o.site + "\n" + conditions})
		p.Add(newBar(x, min(median, most), 0.6, 0), &plotter.Line{XYs: plotter.XYs{{X: x, Y: ratios.Quantile(0)}, {X: x, Y: most}}, LineStyle: plotter.DefaultLineStyle})
		figures.XYs, figures.Labels, top = append(figures.XYs, plotter.XY{X: x, Y: most}), append(figures.Labels, number(median)), max(top, most)
	}
	if len(ticks) == 0 {
		return nil, nil
	}
	level := &plotter.Line{XYs: plotter.XYs{{X: -0.5, Y: 1}, {X: float64(len(ticks)) - 0.5, Y: 1}}, LineStyle: plotter.DefaultLineStyle}
	level.Dashes = []vg.Length{4, 3}
	p.Add(level)
	p.Title.Text, p.X.Tick.Marker = "soard's TCP goodput ÷ the best peer's, on virtual radios", ticks
	p.Y.Min, p.Y.Max = 0, 1.15*top
	return p, addFigures(p, figures)
}

// addFigures writes each label just above its point.
func addFigures(p *plot.Plot, figures plotter.XYLabels) error {
	labels, err := plotter.NewLabels(figures)
	if err != nil {
		return err
	}
	for i := range labels.TextStyle {
		labels.TextStyle[i].XAlign = text.XCenter
	}
	labels.Offset.Y = 3
	p.Add(labels)
	return nil
}

// plot returns nil if no row has the figure.
func (m siteMetric) plot(rows []siteRow, title string, bar func(figure, best float64) (height float64, label string)) (*plot.Plot, error) {
	if rows = m.measured(rows); len(rows) == 0 {
		return nil, nil
	}
	p, stacks := plot.New(), siteStacks(rows)
	width := 0.85 / float64(len(stacks))
	var ticks plot.ConstantTicks
	var figures plotter.XYLabels
	for i, row := range rows {
		ticks = append(ticks, plot.Tick{Value: float64(i), Label: strings.Replace(row.name, " ", "\n", 1)})
		best, _ := m.best(row, stacks...)
		for place, stack := range stacks {
			if r, found := m.best(row, stack); found {
				x := float64(i) + width*(float64(place)-float64(len(stacks)-1)/2)
				y, label := bar(m.figure(r), m.figure(best))
				p.Add(newBar(x, y, width, slices.Index(Stacks(), stack)))
				figures.XYs, figures.Labels = append(figures.XYs, plotter.XY{X: x, Y: y}), append(figures.Labels, label)
			}
		}
	}
	for _, stack := range stacks {
		p.Legend.Add(stack, &plotter.Polygon{Color: stackColours[slices.Index(Stacks(), stack)]})
	}
	p.HideY()
	p.Title.Text, p.Legend.Top, p.X.Tick.Marker = title, true, ticks
	// The room on the right is for the legend.
	p.X.Min, p.X.Max, p.Y.Min, p.Y.Max = -0.5, float64(len(rows)), 0, 1.12
	return p, addFigures(p, figures)
}
