package report

import (
	"bytes"
	"math"
	"os"
	"path/filepath"
	"strings"

	"gonum.org/v1/plot"
	"gonum.org/v1/plot/text"
	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/draw"
)

const (
	plotWidth, plotHeight = 8 * vg.Inch, 5 * vg.Inch
	plotMargin            = 10
)

func newChart() *plot.Plot {
	chart := plot.New()
	for _, style := range []*text.Style{
		&chart.Title.TextStyle, &chart.Legend.TextStyle,
		&chart.X.Label.TextStyle, &chart.Y.Label.TextStyle, &chart.X.Tick.Label, &chart.Y.Tick.Label,
	} {
		style.Font.Variant = "Sans"
	}
	chart.Title.Padding, chart.Legend.TextStyle.Font.Size, chart.Legend.Padding = 6, 10, 2
	chart.X.Tick.Marker, chart.Y.Tick.Marker = plot.TickerFunc(roundTicks), plot.TickerFunc(roundTicks)
	return chart
}

// roundTicks marks multiples of 1, 2 or 5 times a power of ten.
func roundTicks(low, high float64) (ticks []plot.Tick) {
	const most = 10
	power := math.Floor(math.Log10((high - low) / most))
	step := math.Pow(10, power)
	for _, factor := range []float64{2, 2.5, 2} {
		if (high-low)/step > most {
			step *= factor
		}
	}
	decimals := max(0, -int(math.Floor(math.Log10(step)+1e-9)))
	for i := range most + 1 {
		if value := (math.Ceil(low/step) + float64(i)) * step; value <= high {
			ticks = append(ticks, plot.Tick{Value: value, Label: Number(value, decimals)})
		}
	}
	return ticks
}

// nameCategories slants the names if they would run into each other.
func nameCategories(chart *plot.Plot, names []string) {
	chart.NominalX(names...)
	chart.X.Min, chart.X.Max = -0.5, float64(len(names))-0.5
	for _, name := range names {
		if label := &chart.X.Tick.Label; label.Width(name) > 0.85*plotWidth/vg.Length(len(names)) {
			label.Rotation, label.XAlign = math.Pi/8, draw.XRight
		}
	}
}

func saveChart(chart *plot.Plot, path string) error {
	canvas, err := draw.NewFormattedCanvas(plotWidth, plotHeight, strings.ToLower(strings.TrimPrefix(filepath.Ext(path), ".")))
	if err != nil {
		return err
	}
	whole := draw.New(canvas)
	whole.SetColor(chart.BackgroundColor)
	whole.Fill(whole.Path())
	chart.Draw(draw.Crop(whole, plotMargin, -plotMargin, plotMargin, -plotMargin))
	var file bytes.Buffer
	if _, err := canvas.WriteTo(&file); err != nil {
		return err
	}
	return os.WriteFile(path, file.Bytes(), 0o644)
}
