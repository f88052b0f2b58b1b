package ratecontrol

import "time"

// RTT smooths a delay as TCP does (RFC 6298), with gains of 1/8 and 1/4.
type RTT struct {
	Smoothed, Variation time.Duration
	sampled             bool
}

// Sample adds a measurement.
func (r *RTT) Sample(d time.Duration) {
	if !r.sampled {
		r.Smoothed, r.Variation, r.sampled = d, d/2, true
		return
	}
	r.Variation += ((r.Smoothed - d).Abs() - r.Variation) / 4
	r.Smoothed += (d - r.Smoothed) / 8
}

// Timeout returns SRTT + 4 × RTTVAR, or initial before the first sample.
func (r *RTT) Timeout(initial time.Duration) time.Duration {
	if !r.sampled {
		return initial
	}
	return r.Smoothed + 4*r.Variation
}
