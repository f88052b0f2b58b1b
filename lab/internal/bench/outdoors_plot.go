package bench

import (
	"io"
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

// plotSites scales each site's goodput to its best, since sites differ fortyfold.
func (r Results) plotSites(w io.Writer) error {
	rows := r.siteRows()
	width := max(11, 2*vg.Length(len(rows))) * vg.Inch
	image := vgimg.NewWith(vgimg.UseWH(width, 6.4*vg.Inch), vgimg.UseDPI(120))
	tiles := draw.Tiles{Rows: 2, Cols: 1, PadY: vg.Inch / 4, PadTop: 6, PadBottom: 6, PadLeft: 6, PadRight: 6}
	for i, panel := range []struct {
		metric siteMetric
		title  string
		bar    func(figure, best float64) (height float64, label string)
	}{
		{siteTCP, "TCP goodput in kb/s on virtual radios, each site to its own scale", func(figure, best float64) (float64, string) {
			return figure / max(1, best), report.Number(figure, 0)
		}},
		{siteCall, "Pings answered within 100 ms, in percent", func(figure, _ float64) (float64, string) {
			return figure, report.Number(100*figure, 1)
		}},
	} {
		p, err := panel.metric.plot(rows, panel.bar)
		if err != nil {
			return err
		}
		p.Title.Text = panel.title
		p.Draw(tiles.At(draw.New(image), 0, i))
	}
	_, err := vgimg.PngCanvas{Canvas: image}.WriteTo(w)
	return err
}

func (m siteMetric) plot(rows []siteRow, bar func(figure, best float64) (height float64, label string)) (*plot.Plot, error) {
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
				figures.XYs, figures.Labels = append(figures.XYs, plotter.XY{X: x, Y: y + 0.02}), append(figures.Labels, label)
			}
		}
	}
	labels, err := plotter.NewLabels(figures)
	if err != nil {
		return nil, err
	}
	for i := range labels.TextStyle {
		labels.TextStyle[i].XAlign = text.XCenter
	}
	p.Add(labels)
	for _, stack := range stacks {
		p.Legend.Add(stack, &plotter.Polygon{Color: stackColours[slices.Index(Stacks(), stack)]})
	}
	p.HideY()
	p.Legend.Top, p.X.Tick.Marker = true, ticks
	// The room on the right is for the legend.
	p.X.Min, p.X.Max, p.Y.Min, p.Y.Max = -0.5, float64(len(rows)), 0, 1.12
	return p, nil
}
