// Package thesis reruns the tables and curves of chapters 3 to 7 of
// Darehshoorzadeh's thesis, "Opportunistic Routing in Wireless Mesh Networks".
package thesis

import (
	"context"
	"fmt"
	"strings"

	"github.com/soarmesh/soarmesh/lab/internal/report"
)

// Layouts is the number of random layouts behind each of the thesis's points.
const Layouts = 100

// Chapter is one chapter's experiments.
type Chapter struct {
	Name, Title string
	fill        func(*run)
}

// Chapters lists those that the model computes. Size runs chapter 7, which is simulated.
func Chapters() []Chapter {
	return []Chapter{
		{"model", "Chapter 3: the Markov model on lines, random layouts and grids", chapter3},
		{"selectors", "Chapter 4: ExOR, OAPF, LCOR and MTS", chapter4},
		{"geographic", "Chapter 5: POR and DPOR", chapter5},
		{"planning", "Chapter 6: maximum progress, bounds, placements and CMPD", chapter6},
	}
}

// Run computes the chapter, averaging over this many seeded layouts.
func (c Chapter) Run(ctx context.Context, layouts int) (report.Report, error) {
	r := &run{ctx: ctx, layouts: layouts}
	r.claims = report.Table{
		Title: "What the text states", Header: []string{"Quantity", "Ours", "Thesis"},
		Note: fmt.Sprintf("From the Markov model. Random layouts: %d for each point.", layouts),
	}
	if c.fill(r); r.failed(nil) {
		return report.Report{}, r.err
	}
	r.Tables = append(r.Tables, r.claims)
	return r.Report, nil
}

// run remembers the first error. After one, every step gives zeros quickly, so
// that a chapter reads as a list of experiments.
type run struct {
	report.Report
	claims  report.Table
	ctx     context.Context
	layouts int
	err     error
}

func (r *run) failed(err error) bool {
	if r.err == nil {
		r.err = err
	}
	if r.err == nil {
		r.err = r.ctx.Err()
	}
	return r.err != nil
}

func (r *run) claim(what, thesis, format string, values ...any) {
	r.claims.Add(what, fmt.Sprintf(format, values...), thesis)
}

// figure describes our version of the thesis's plot with this Number.
type figure struct {
	Number, Title, X, Y string
	LogY                bool
	// Tabulate prints the values too.
	Tabulate bool
}

func (r *run) add(f figure, series []report.Series) {
	title := "Figure " + f.Number + ": " + f.Title
	r.Plots = append(r.Plots, report.Plot{
		Name: "thesis-figure-" + strings.ReplaceAll(f.Number, ".", "-"), Title: title, XLabel: f.X, YLabel: f.Y, LogY: f.LogY, Series: series,
	})
	if !f.Tabulate {
		return
	}
	t := report.Table{Title: title + ", " + strings.ToLower(f.Y), Header: []string{f.X}}
	for _, p := range series[0].Points {
		t.Add(fmt.Sprint(p.X))
	}
	for _, s := range series {
		t.Header = append(t.Header, s.Name)
		for i, p := range s.Points {
			t.Rows[i] = append(t.Rows[i], report.Number(p.Y, 2))
		}
	}
	r.Tables = append(r.Tables, t)
}

// plot adds a figure with a curve for each line.
func plot[L fmt.Stringer, X int | float64](r *run, f figure, lines []L, xs []X, y func(L, X) float64) {
	const mostMarks = 25
	series := make([]report.Series, len(lines))
	for i, line := range lines {
		name := line.String()
		series[i] = report.Series{Name: name, Dashed: strings.HasSuffix(name, "bound"), Plain: len(xs) > mostMarks}
		for _, x := range xs {
			series[i].Add(float64(x), y(line, x))
		}
	}
	r.add(f, series)
}

// curve is a line of a plot with its own formula.
type curve[X int | float64] struct {
	name string
	at   func(X) float64
}

func (c curve[X]) String() string { return c.name }

func plotCurves[X int | float64](r *run, f figure, xs []X, curves ...curve[X]) {
	plot(r, f, curves, xs, func(c curve[X], x X) float64 { return c.at(x) })
}

func span[X int | float64](first, last, step X) (xs []X) {
	for x := first; x <= last; x += step {
		xs = append(xs, x)
	}
	return xs
}

// The axes that recur.
const (
	nodesAxis      = "Nodes"
	candidatesAxis = "Most candidates"
	meanAxis       = "Expected transmissions"
	distanceAxis   = "Distance to the destination (m)"
)
