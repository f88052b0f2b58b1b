package thesis

import (
	"context"
	"errors"
	"math"
	"testing"

	"github.com/soarmesh/soarmesh/lab/internal/topology"
	"github.com/soarmesh/soarmesh/mesh"
)

func TestTable31(t *testing.T) {
	// In a grid many nodes have equal ETX, and the thesis does not say how they rank.
	type cell struct {
		nodes  int
		beta   float64
		column int
	}
	ties := map[cell]float64{{49, 2.7, 3}: 3.3, {49, 3, 0}: 9.2}
	for column := 2; column <= 5; column++ {
		ties[cell{9, 3, column}], ties[cell{9, 3, column + 5}] = 10.7, 20.6
	}
	r := &run{ctx: t.Context()}
	for _, row := range table31 {
		if row.shape == "random" {
			continue
		}
		for i, got := range r.row31(row) {
			low, high := row.cells[i], row.cells[i]
			if other, ok := ties[cell{row.nodes, row.beta, i}]; ok && row.shape == "grid" {
				low, high = min(low, other), max(high, other)
			}
			if got < low-0.1 || got > high+0.1 {
				t.Errorf("%s of %d, β = %v, cell %d: got %.2f, the thesis has %v", row.shape, row.nodes, row.beta, i, got, row.cells[i])
			}
		}
	}
}

func TestBreakingTheTiesGivesTheThesissSmallGrid(t *testing.T) {
	var positions []mesh.Position
	for i := range 9 {
		positions = append(positions, mesh.Position{X: float64(i%3) * 150 / math.Sqrt2, Y: float64(i/3) * 150 / math.Sqrt2})
	}
	// The side corners now rank behind the centre, which has two ways on.
	positions[2].Y -= 1e-6
	positions[6].X -= 1e-6
	propagation := topology.NS2(3, 6)
	propagation.MinDelivery = 0.25
	grid, err := topology.Place("grid", positions, propagation)
	if err != nil {
		t.Fatal(err)
	}
	o, _ := (&run{ctx: t.Context()}).solve(grid.Graph(), 8, variant{"exor", 0})
	if math.Abs(o.mean-10.5) > 0.05 || math.Abs(o.variance-19.9) > 0.05 {
		t.Errorf("the mean is %v and the variance %v, want 10.5 and 19.9", o.mean, o.variance)
	}
}

func TestEveryChapterGivesFiniteCurvesAndFullTables(t *testing.T) {
	for _, c := range Chapters() {
		found, err := c.Run(t.Context(), 1)
		if err != nil || len(found.Plots) == 0 {
			t.Fatalf("%s: %d plots, error %v", c.Name, len(found.Plots), err)
		}
		for _, p := range found.Plots {
			for _, s := range p.Series {
				for _, point := range s.Points {
					if !(math.Abs(point.Y) < 1e9) {
						t.Errorf("%s, %s: the value at %v is %v", p.Title, s.Name, point.X, point.Y)
					}
				}
			}
		}
		for _, table := range found.Tables {
			for _, row := range table.Rows {
				if len(row) != len(table.Header) {
					t.Errorf("%s: the row %q does not fit the header", table.Title, row)
				}
			}
		}
	}
}

func TestCancelledChapterStopsWithAnError(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	for _, c := range Chapters() {
		if _, err := c.Run(ctx, Layouts); !errors.Is(err, context.Canceled) {
			t.Errorf("%s: the error is %v", c.Name, err)
		}
	}
}
