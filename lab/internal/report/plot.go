package report

import (
	"fmt"
	"image/color"
	"math"

	"gonum.org/v1/plot"
	"gonum.org/v1/plot/plotter"
	"gonum.org/v1/plot/plotutil"
	"gonum.org/v1/plot/vg"
)

// Point is one measurement. A Margin above zero is drawn as an error bar.
type Point struct{ X, Y, Margin float64 }

// Series is one line, or one colour of bars.
type Series struct {
	Name   string
	Points []Point
	// Dashed suits a paper's curve or a bound. Plain leaves out the marks.
	Dashed, Plain bool
}

// Add appends a point.
func (s *Series) Add(x, y float64) { s.Points = append(s.Points, Point{X: x, Y: y}) }

// AddMean appends a sample's mean with its confidence interval.
func (s *Series) AddMean(x float64, sample Sample) {
	s.Points = append(s.Points, Point{x, sample.Mean(), sample.Margin()})
}

// Distribution returns a sample's cumulative distribution, as steps.
func Distribution(name string, sample Sample) Series {
	series, values := Series{Name: name, Plain: true}, sample.Sorted()
	for i, value := range values {
		series.Add(value, float64(i)/float64(len(values)))
		series.Add(value, float64(i+1)/float64(len(values)))
	}
	return series
}

// Plot is a chart of lines, or of bars if it has Categories: then a point's X is
// the index of its category. A linear Y axis starts at zero.
type Plot struct {
	// Name is the file's, without an extension.
	Name                  string
	Title, XLabel, YLabel string
	Series                []Series
	Categories            []string
	LogX, LogY            bool
}

// palette is Okabe and Ito's, which colour-blind readers can tell apart.
var palette = []color.RGBA{
	{0, 114, 178, 255}, {213, 94, 0, 255}, {0, 158, 115, 255}, {204, 121, 167, 255},
	{230, 159, 0, 255}, {86, 180, 233, 255}, {60, 60, 60, 255}, {150, 140, 30, 255},
}

// Save draws the plot in the format of the path's extension: png, svg or pdf.
func (p Plot) Save(path string) error {
	chart := newChart()
	chart.Title.Text, chart.X.Label.Text, chart.Y.Label.Text = Printable(p.Title), p.XLabel, p.YLabel
	grid := plotter.NewGrid()
	grid.Horizontal.Color, grid.Vertical.Color = color.Gray{Y: 225}, color.Gray{Y: 225}
	chart.Add(grid)
	drawn := false
	for i, series := range p.Series {
		if xys, margins := p.drawable(series); len(xys) > 0 {
			if err := p.addSeries(chart, i, xys, margins); err != nil {
				return fmt.Errorf("drawing %s: %w", path, err)
			}
			drawn = true
		}
	}
	if len(p.Categories) > 0 {
		grid.Vertical.Color = nil
		nameCategories(chart, p.Categories)
	}
	if drawn {
		p.scale(chart)
	}
	return saveChart(chart, path)
}

// scale sets the axes, with a free band at the top for the legend.
func (p Plot) scale(chart *plot.Plot) {
	logarithmic := func(axis *plot.Axis) {
		axis.Scale, axis.Tick.Marker = plot.LogScale{}, plot.LogTicks{Prec: -1}
		axis.Min, axis.Max = axis.Min/1.05, axis.Max*1.05
	}
	chart.Legend.Top = true
	headroom := 0.02 + 0.05*float64(len(p.Series))
	if p.LogX {
		logarithmic(&chart.X)
	}
	if p.LogY {
		logarithmic(&chart.Y)
		chart.Y.Max *= math.Pow(chart.Y.Max/chart.Y.Min, headroom)
	} else {
		chart.Y.Min = min(0, chart.Y.Min)
		chart.Y.Max += headroom * (chart.Y.Max - chart.Y.Min)
	}
}

// drawable leaves out the points that the axes cannot show.
func (p Plot) drawable(series Series) (xys plotter.XYs, margins plotter.YErrors) {
	for _, point := range series.Points {
		if plotter.CheckFloats(point.X, point.Y) != nil || p.LogX && point.X <= 0 || p.LogY && point.Y <= 0 {
			continue
		}
		if plotter.CheckFloats(point.Margin) != nil || p.LogY && point.Margin >= point.Y {
			point.Margin = 0
		}
		xys = append(xys, plotter.XY{X: point.X, Y: point.Y})
		margins = append(margins, struct{ Low, High float64 }{min(point.Margin, math.Abs(point.Y)), point.Margin})
	}
	return xys, margins
}

func (p Plot) addSeries(chart *plot.Plot, i int, xys plotter.XYs, margins plotter.YErrors) error {
	add, ink := p.addLine, color.Color(palette[i%len(palette)])
	if len(p.Categories) > 0 {
		add, ink = p.addBars, color.Black
	}
	if err := add(chart, i, xys); err != nil {
		return err
	}
	for j := range xys {
		if margins[j].High > 0 {
			bar, err := plotter.NewYErrorBars(plotutil.ErrorPoints{XYs: xys[j : j+1], YErrors: margins[j : j+1]})
			if err != nil {
				return err
			}
			bar.Color = ink
			chart.Add(bar)
		}
	}
	return nil
}

func (p Plot) addLine(chart *plot.Plot, i int, xys plotter.XYs) error {
	line, marks, err := plotter.NewLinePoints(xys)
	if err != nil {
		return err
	}
	series, ink := p.Series[i], palette[i%len(palette)]
	line.Color, line.Width, marks.Color, marks.Shape, marks.Radius = ink, 1.5, ink, plotutil.Shape(i), 3
	if series.Dashed {
		line.Dashes = []vg.Length{5, 3}
	}
	if series.Plain {
		marks.Shape = nil
	}
	chart.Add(line, marks)
	chart.Legend.Add(Printable(series.Name), line, marks)
	return nil
}

// addBars moves xys to the middle of their bars.
func (p Plot) addBars(chart *plot.Plot, i int, xys plotter.XYs) error {
	width := 0.8 / float64(len(p.Series))
	for j := range xys {
		xys[j].X += width*(float64(i)+0.5) - 0.4
		left, right, top := xys[j].X-0.45*width, xys[j].X+0.45*width, xys[j].Y
		bar, err := plotter.NewPolygon(plotter.XYs{{X: left}, {X: left, Y: top}, {X: right, Y: top}, {X: right}})
		if err != nil {
			return err
		}
		bar.Color, bar.LineStyle.Color = palette[i%len(palette)], palette[i%len(palette)]
		if chart.Add(bar); j == 0 {
			chart.Legend.Add(Printable(p.Series[i].Name), bar)
		}
	}
	return nil
}
