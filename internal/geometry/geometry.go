// Package geometry computes the maximum progress distances of section 6.2 of
// Darehshoorzadeh's thesis, "Opportunistic Routing in Wireless Mesh Networks":
// where candidates should stand for one transmission to carry a packet furthest.
package geometry

import "math"

// Curve gives the delivery at a distance in metres. Distance times delivery
// must have one peak, and fall to zero.
type Curve func(metres float64) float64

// Step is the best place for one more candidate, beyond the others.
type Step struct {
	Distance float64
	// Progress is the expected advance of one transmission, with this candidate
	// and all the nearer ones.
	Progress float64
}

// Steps returns the best places for n candidates, nearest first. A further
// candidate does not move the earlier ones.
func Steps(delivery Curve, n int) []Step {
	steps := make([]Step, n)
	var last Step
	for i := range steps {
		gain := func(x float64) float64 { return (x - last.Progress) * delivery(x) }
		high := max(last.Distance, 1e-3)
		for gain(2*high) > gain(high) {
			high *= 2
		}
		x := Peak(gain, last.Distance, 2*high)
		last = Step{Distance: x, Progress: last.Progress + gain(x)}
		steps[i] = last
	}
	return steps
}

// Peak returns where a function with one peak between low and high is highest.
// It is a golden-section search; gonum's optimizers would weigh on the daemon.
func Peak(f func(float64) float64, low, high float64) float64 {
	const shrink = math.Phi - 1
	a, b := high-shrink*(high-low), low+shrink*(high-low)
	fa, fb := f(a), f(b)
	for range 48 {
		if fa >= fb {
			high, b, fb = b, a, fa
			a = high - shrink*(high-low)
			fa = f(a)
		} else {
			low, a, fa = a, b, fb
			b = low + shrink*(high-low)
			fb = f(b)
		}
	}
	return (low + high) / 2
}
