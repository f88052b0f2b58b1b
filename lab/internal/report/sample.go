package report

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/stat"
	"gonum.org/v1/gonum/stat/distuv"
)

// Sample is the values of one figure in several runs. Its methods leave out NaN,
// which stands for a run that has no value, and return NaN if too few are left.
type Sample []float64

// Sorted returns the values in rising order.
func (s Sample) Sorted() []float64 {
	values := slices.DeleteFunc(slices.Clone(s), math.IsNaN)
	slices.Sort(values)
	return values
}

// Mean returns the arithmetic mean.
func (s Sample) Mean() float64 { return stat.Mean(s.Sorted(), nil) }

// Margin returns half the width of the mean's 95% confidence interval, by Student's t.
func (s Sample) Margin() float64 {
	values := s.Sorted()
	n := float64(len(values))
	if n < 2 {
		return math.NaN()
	}
	return distuv.StudentsT{Sigma: 1, Nu: n - 1}.Quantile(0.975) * stat.StdErr(stat.StdDev(values, nil), n)
}

// Median returns the middle value, or the mean of the middle two.
func (s Sample) Median() float64 {
	values := s.Sorted()
	if len(values) == 0 {
		return math.NaN()
	}
	return (values[(len(values)-1)/2] + values[len(values)/2]) / 2
}

// MedianInterval returns the order statistics that hold the median with at least
// 95% confidence. It needs six values.
func (s Sample) MedianInterval() (low, high float64) {
	values := s.Sorted()
	below, outside := distuv.Binomial{N: float64(len(values)), P: 0.5}, 0
	for outside < len(values)/2 && below.CDF(float64(outside)) <= 0.025 {
		outside++
	}
	if outside == 0 {
		return math.NaN(), math.NaN()
	}
	return values[outside-1], values[len(values)-outside]
}

// ShareBelow returns the share of values under a bound.
func (s Sample) ShareBelow(bound float64) float64 {
	values := s.Sorted()
	count, _ := slices.BinarySearch(values, bound)
	return float64(count) / float64(len(values))
}

// Interval writes the mean, and its margin if it has one.
func (s Sample) Interval(decimals int) string {
	if margin := s.Margin(); !math.IsNaN(margin) {
		return Number(s.Mean(), decimals) + " ± " + Number(margin, decimals)
	}
	return Number(s.Mean(), decimals)
}
