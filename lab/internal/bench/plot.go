package bench

import (
	"image/color"
	"io"
	"slices"

	"gonum.org/v1/plot"
	"gonum.org/v1/plot/plotter"
	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/draw"
	"gonum.org/v1/plot/vg/vgimg"
)

// Okabe and Ito's colours, which colour-blind readers can tell apart.
var stackColours = []color.RGBA{{213, 94, 0, 255}, {0, 114, 178, 255}, {86, 180, 233, 255}, {0, 158, 115, 255}, {153, 153, 153, 255}}

// A scenario is one unit wide.
const barWidth = 0.16

func newBar(x, y, width float64, stack int) *plotter.Polygon {
	left, right := x-0.45*width, x+0.45*width
	return &plotter.Polygon{XYs: []plotter.XYs{{{X: left}, {X: left, Y: y}, {X: right, Y: y}, {X: right}}}, Color: stackColours[stack]}
}

// plotPapers draws the goodputs: medians as bars, with their ranges and the limit.
func (r Results) plotPapers(w io.Writer) error {
	rows := slices.DeleteFunc(r.rows(), func(r row) bool { return r.failover })
	image := vgimg.NewWith(vgimg.UseWH(11*vg.Inch, 4.2*vg.Inch), vgimg.UseDPI(120))
	tiles := draw.Tiles{Rows: 1, Cols: 2, PadX: vg.Inch / 4, PadTop: 6, PadBottom: 6, PadLeft: 6, PadRight: 6}
	for i, m := range metrics[:2] {
		m.plot(rows, i == 0).Draw(tiles.At(draw.New(image), i, 0))
	}
	_, err := vgimg.PngCanvas{Canvas: image}.WriteTo(w)
	return err
}

func (m metric) plot(rows []row, legend bool) *plot.Plot {
	p := plot.New()
	p.Title.Text = m.title + ", on virtual radios at 6 Mb/s"
	p.Legend.Top, p.Legend.Left = true, true
	line := func(points plotter.XYs) *plotter.Line {
		l := &plotter.Line{XYs: points, LineStyle: plotter.DefaultLineStyle}
		p.Add(l)
		return l
	}
	var ticks plot.ConstantTicks
	top := 1.0
	for i, r := range rows {
		middle := float64(i)
		ticks = append(ticks, plot.Tick{Value: middle, Label: r.name})
		for stack := range Stacks() {
			values := m.cell(r, stack)
			if len(values) == 0 {
				continue
			}
			x, y := middle+barWidth*float64(stack-2), values.Median()
			p.Add(newBar(x, y, barWidth, stack))
			line(plotter.XYs{{X: x, Y: values.Quantile(0)}, {X: x, Y: values.Quantile(1)}})
			top = max(top, values.Quantile(1))
		}
		limit := m.medianLimit(r)
		dashes := line(plotter.XYs{{X: middle - 2.5*barWidth, Y: limit}, {X: middle + 2.5*barWidth, Y: limit}})
		dashes.Dashes, top = []vg.Length{4, 3}, max(top, limit)
		if legend && i == 0 {
			for stack, name := range Stacks() {
				p.Legend.Add(name, &plotter.Polygon{Color: stackColours[stack]})
			}
			p.Legend.Add("ideal any-path limit", dashes)
		}
	}
	p.X.Tick.Marker = ticks
	// The room above the bars is for the legend.
	p.X.Min, p.X.Max, p.Y.Min, p.Y.Max = -0.5, float64(len(rows))-0.5, 0, 1.25*top
	return p
}
