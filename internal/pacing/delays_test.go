package pacing

import (
	"math"
	"testing"
	"time"
)

func TestDelaysOutlastA32BitCount(t *testing.T) {
	for _, d := range []Delays{{count: math.MaxInt32}, {count: math.MaxUint32}} {
		for range d.samples {
			if d.Add(time.Millisecond); d.Empty() {
				t.Fatal("the samples are forgotten")
			}
		}
		if d.Least() != time.Millisecond {
			t.Errorf("the least is %v", d.Least())
		}
	}
}
