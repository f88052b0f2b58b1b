package geometry

import (
	"math"
	"testing"
)

// With delivery exp(-x/s), each candidate stands s beyond the progress so far.
func TestStepsMatchTheClosedFormAtEveryScale(t *testing.T) {
	for _, scale := range []float64{0.5, 100, 1e5} {
		sofar := 0.0
		for i, got := range Steps(func(x float64) float64 { return math.Exp(-x / scale) }, 6) {
			distance := sofar + scale
			sofar += scale * math.Exp(-distance/scale)
			if math.Abs(got.Distance/distance-1) > 1e-6 || math.Abs(got.Progress/sofar-1) > 1e-6 {
				t.Errorf("scale %v, candidate %d: got %+v, want {%v %v}", scale, i+1, got, distance, sofar)
			}
		}
	}
}
